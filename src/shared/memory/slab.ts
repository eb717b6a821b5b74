// One free list for each type, so an address keeps its type for the whole run and a dangling reference can be named.
import * as atomic from '../actor/atomic.js';
import { settings } from '../actor/cpu.js';
import { MAX_TYPES } from '../actor/naming.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { i32, staticWords } from '../arena/arena.js';
import { Region } from '../base/layout.js';
import { remember, Topic } from '../log/marks.js';
import { report } from '../log/report.js';
import { clearFresh } from '../watch/state.js';
import {
  addressOf,
  GENERATION_BITS,
  Header,
  type Layout,
  layouts,
  type Struct,
  type StructType,
  UNIT_WORDS,
} from './layouts.js';
import { nameNewObject } from './names.js';
import { deref, usedAfterFree } from './views.js';

const GENERATION_MASK = (1 << GENERATION_BITS) - 1;
const HEAP_WORDS = Region.tables - Region.heap;
/** Kept for the machine's own objects, so that a driver runs out first. */
const RESERVE_WORDS = HEAP_WORDS / 16;

const heapLock = staticWords(2);
// Guarded by heapLock.
const heapUsed = heapLock + 1;
const freeLists = staticWords(MAX_TYPES);
const liveCounts = staticWords(MAX_TYPES);

function take(layout: Layout, reserve: number): number {
  if (layout.id >= MAX_TYPES) throw new Error(`more than ${MAX_TYPES} struct types`);
  rawLock(heapLock);
  let reference = i32[freeLists + layout.id];
  if (reference !== 0) {
    i32[freeLists + layout.id] = i32[addressOf(reference) + Header.parent];
    reference = (reference & ~GENERATION_MASK) | ((reference + 1) & GENERATION_MASK);
  } else if (i32[heapUsed] + layout.words + UNIT_WORDS + reserve <= HEAP_WORDS) {
    // Unit 0 stays unused, so that no reference is 0.
    reference = (i32[heapUsed] / UNIT_WORDS + 1) << GENERATION_BITS;
    i32[heapUsed] += layout.words;
  }
  if (reference !== 0) i32[liveCounts + layout.id]++;
  rawUnlock(heapLock);
  return reference;
}

function initialise(layout: Layout, reference: number): void {
  const at = addressOf(reference);
  const { parts } = layout;
  // Headers are left alone: a thread with a dangling reference may be reading their types.
  for (let i = 0; i < parts.length; i++) {
    const part = parts[i];
    const header = at + part.offset;
    const end = at + (i + 1 < parts.length ? parts[i + 1].offset : layout.words);
    if (end - header > 32) clearFresh(header + Header.WORDS, end);
    else for (let word = header + Header.WORDS; word < end; word++) i32[word] = 0;
    i32[header + Header.type] = part.layout.id;
    i32[header + Header.label] = part.label;
    i32[header + Header.parent] = i === 0 ? 0 : reference + ((part.parentOffset / UNIT_WORDS) << GENERATION_BITS);
    i32[header] = reference + ((part.offset / UNIT_WORDS) << GENERATION_BITS);
  }
}

/** A zeroed object, or null once the heap is nearly full. */
export function tryAllocate<T>(type: StructType<T>, reserve: number = RESERVE_WORDS): T | null {
  const isFirst = settings.tracing && i32[freeLists + type.layout.id] === 0;
  const reference = take(type.layout, reserve);
  if (reference === 0) return null;
  initialise(type.layout, reference);
  if (settings.tracing) nameNewObject(reference, type.layout, isFirst);
  remember(Topic.object, reference, 'allocated');
  return deref<T>(reference);
}

export function allocate<T>(type: StructType<T>): T {
  const object = tryAllocate(type, 0);
  if (object === null) throw new Error(`the machine's heap has no room for a ${type.layout.name}`);
  return object;
}

export function heapIsLow(): boolean {
  return i32[heapUsed] + RESERVE_WORDS / 2 > HEAP_WORDS;
}

export function release(object: Struct, deed: string = 'freed'): void {
  const at = object.$at;
  if (i32[at] !== object.$ref) usedAfterFree(object);
  const layout = layouts[i32[at + Header.type]];
  if (i32[at + Header.parent] !== 0) {
    report('api-misuse', `an embedded ${layout.name} was freed`, 'Only an object that was allocated may be freed.');
  }
  for (const part of layout.parts) part.layout.beforeFree?.(at + part.offset);
  if (atomic.compareExchange(at, object.$ref, 0) !== object.$ref) usedAfterFree(object);
  for (const part of layout.parts) i32[at + part.offset] = 0;
  remember(Topic.object, object.$ref, deed);
  rawLock(heapLock);
  i32[at + Header.parent] = i32[freeLists + layout.id];
  i32[freeLists + layout.id] = object.$ref;
  i32[liveCounts + layout.id]--;
  rawUnlock(heapLock);
}

export function liveObjects(): { layout: Layout; count: number }[] {
  return layouts
    .filter(({ id }) => i32[liveCounts + id] > 0)
    .map((layout) => ({ layout, count: i32[liveCounts + layout.id] }));
}
