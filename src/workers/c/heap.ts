// A C driver's heap. Each object has a block of its own, a power of two long, whose shadow says what every byte is.
// Freed blocks are used again only once a run has taken much memory, and then the oldest first.
import { settings } from '../../shared/actor/cpu.js';
import { rawLock, rawUnlock } from '../../shared/actor/raw-lock.js';
import { i32, staticWords } from '../../shared/arena/arena.js';
import { label } from '../../shared/arena/labels.js';
import { CMemory } from '../../shared/base/c-layout.js';
import { alignUp, PAGE_SIZE } from '../../shared/base/page.js';
import { Ev } from '../../shared/log/events.js';
import { blame, type Citation, citeAll, recall, remember, Topic } from '../../shared/log/marks.js';
import { remark } from '../../shared/log/remarks.js';
import { report } from '../../shared/log/report.js';
import { retell } from '../../shared/log/trace.js';
import { GFP_NOFAIL, mayAllocate } from '../../shared/reclaim/gfp.js';
import { outOfMemory } from '../../shared/reclaim/page-alloc.js';
import { point } from '../../shared/sched/point.js';
import { expectWorkOn } from '../../shared/sched/progress.js';
import { clearObjectsIn, forgetObjectsIn } from './backing.js';
import { cBytes, cWords, textAt } from './memory.js';
import { notModelled } from './reports.js';

/** What the shadow has for bytes that may not be touched. The sanitizer has other codes for stacks and variables. */
export const enum Poison {
  head = 0xfa,
  tail = 0xfb,
  freed = 0xfd,
}

/** The words just before an object. */
const enum Tag {
  size = -4,
  what,
  /** It is no leak if it lasts to the end. */
  lasts,
  serial,
}

const HEAD = 32;
const LEAST_TAIL = 16;
const QUARANTINE = 16 << 20;
const MAX_OBJECT = 64 << 20;
const JUNK = 0xa5;
/** Bytes that a driver may honestly take as many steps over as the machine takes over a page. */
const BYTES_PER_PAGE_OF_WORK = 64;
const FREE = label('kfree');

// Guarded by `lock`.
const lock = staticWords(4);
const used = lock + 1;
const serials = lock + 2;
const liveObjects = lock + 3;
const oldestFree = staticWords(32);
const newestFree = staticWords(32);

export const shadowOf = (at: number): number => CMemory.shadow + (at >>> 3);
const tagOf = (at: number, tag: Tag): number => (at >> 2) + tag;

/** As with kmalloc, an object whose size is a power of two is aligned to it. */
const offsetFor = (size: number): number => (size > HEAD && (size & (size - 1)) === 0 ? size : HEAD);
const orderFor = (size: number): number => 32 - Math.clz32(offsetFor(size) + size + LEAST_TAIL - 1);

/** Needs the lock. A free block's first word is the next one. */
function takeBlock(order: number): number {
  const free = i32[oldestFree + order];
  const start = alignUp(CMemory.heap + i32[used], Math.min(1 << order, 4 * PAGE_SIZE));
  const fits = start + (1 << order) <= CMemory.objects;
  if (free !== 0 && (i32[used] > QUARANTINE || !fits)) {
    i32[oldestFree + order] = cWords[free >> 2];
    return free;
  }
  if (!fits) return 0;
  // What lies between two blocks must not look like the last run's objects.
  cBytes.fill(Poison.tail, shadowOf(CMemory.heap + i32[used]), shadowOf(start));
  i32[used] = start + (1 << order) - CMemory.heap;
  return start;
}

/** 0 if there is no room. `what` is the address of its name. An object that `lasts` is no leak. */
export function allocateObject(size: number, zeroed: boolean, what: number, lasts: boolean): number {
  if (size > MAX_OBJECT) return 0;
  const order = orderFor(size);
  rawLock(lock);
  const block = takeBlock(order);
  const serial = ++i32[serials];
  if (block !== 0 && !lasts) i32[liveObjects]++;
  rawUnlock(lock);
  if (block === 0) return 0;
  const at = block + offsetFor(size);
  cBytes.fill(Poison.head, shadowOf(block), shadowOf(at));
  cBytes.fill(0, shadowOf(at), shadowOf(at + size));
  cBytes.fill(Poison.tail, shadowOf(at + size), shadowOf(block + (1 << order)));
  if (size % 8 !== 0) cBytes[shadowOf(at + size)] = size % 8;
  cBytes.fill(zeroed ? 0 : JUNK, at, at + size);
  clearObjectsIn(at, size);
  cWords.set([size, what, Number(lasts), serial], tagOf(at, Tag.size));
  remember(Topic.heap, at, 'allocated');
  return at;
}

export interface HeapObject {
  at: number;
  size: number;
  /** What the driver calls it, and the same with its number in this run. */
  kind: string;
  name: string;
  isFreed: boolean;
}

/** From "sizeof(*range)", "sizeof(struct range)" and the like. */
function kindOf(what: number): string {
  const text = textAt(what);
  const inner = /sizeof\s*\(\s*(?:struct\s+|union\s+|\*+\s*)?([\w>.-]+)/.exec(text)?.[1];
  return (
    inner?.replace(/.*(->|\.)/, '') ??
    (/^[a-z][\w -]*$/.test(text) && !/^(size|len|n|bytes)$/.test(text) ? text : 'heap object')
  );
}

/** The object whose block has the address, unless that lies before the object. It is for findings and traces only. */
export function objectAround(address: number): HeapObject | undefined {
  if (address < CMemory.heap || address >= CMemory.heap + i32[used]) return undefined;
  const at = (cBytes.lastIndexOf(Poison.head, shadowOf(address)) + 1 - CMemory.shadow) * 8;
  if (at > address) return undefined;
  const kind = kindOf(cWords[tagOf(at, Tag.what)]);
  const isFreed = cBytes[shadowOf(at)] === (Poison.freed as number);
  return { at, size: cWords[tagOf(at, Tag.size)], kind, name: `${kind}#${cWords[tagOf(at, Tag.serial)]}`, isFreed };
}

export function lifeOfObject({ at, kind }: HeapObject): Citation[] {
  const marks = recall(Topic.heap, at);
  return citeAll(marks.slice(marks.findLastIndex(({ deed }) => deed === 'allocated')), `the ${kind}`);
}

function badFree(at: number): never {
  const object = objectAround(at);
  if (object?.isFreed)
    report('use-after-free', `a ${object.kind} was freed twice`, 'It had been freed already.', {
      related: lifeOfObject(object),
    });
  return report(
    'api-misuse',
    'something that was not allocated was freed',
    'kfree needs what kmalloc returned, or null.',
  );
}

/** With no scheduling point. */
export function freeObject(at: number): void {
  const isObject = at >= CMemory.heap && at < CMemory.heap + i32[used] && at % 8 === 0;
  if (!isObject || cBytes[shadowOf(at) - 1] !== (Poison.head as number) || cBytes[shadowOf(at)] >= 8) badFree(at);
  const size = cWords[tagOf(at, Tag.size)];
  forgetObjectsIn(at, size);
  if (Atomics.exchange(cBytes, shadowOf(at), Poison.freed) >= 8) badFree(at);
  cBytes.fill(Poison.freed, shadowOf(at), shadowOf(at + size + 7));
  remember(Topic.heap, at, 'freed');
  const [block, order] = [at - offsetFor(size), orderFor(size)];
  cWords[block >> 2] = 0;
  rawLock(lock);
  if (cWords[tagOf(at, Tag.lasts)] === 0) i32[liveObjects]--;
  if (i32[oldestFree + order] === 0) i32[oldestFree + order] = block;
  else cWords[i32[newestFree + order] >> 2] = block;
  i32[newestFree + order] = block;
  rawUnlock(lock);
}

export function withBuffer(size: number, use: (at: number) => number): number {
  const at = allocateObject(size, true, 0, true) || notModelled('an operation of this size');
  const result = use(at);
  freeObject(at);
  return result;
}

function survivors(): HeapObject[] {
  const objects: HeapObject[] = [];
  for (let shadow = shadowOf(CMemory.heap) + 1; shadow < shadowOf(CMemory.heap + i32[used]); shadow++) {
    if (cBytes[shadow - 1] === (Poison.head as number) && cBytes[shadow] < 8)
      objects.push(objectAround((shadow - CMemory.shadow) * 8) as HeapObject);
  }
  return objects.filter(({ at }) => cWords[tagOf(at, Tag.lasts)] === 0);
}

/** The oldest that is left is the likeliest to keep the others. */
export function checkHeapLeaks(): void {
  if (i32[liveObjects] === 0) return;
  const left = survivors();
  const counts = new Map<string, number>();
  for (const { kind } of left) counts.set(kind, (counts.get(kind) ?? 0) + 1);
  const list = [...counts].map(([kind, count]) => `${count} ${kind}`).join(', ');
  report('leak', `a ${left[0].kind} leaked`, `Left at teardown: ${list}.`, {
    actor: undefined,
    ...blame(lifeOfObject(left[0])),
  });
}

export const heapImports = {
  ml_alloc(size: number, gfp: number, zeroed: number, what: number): number {
    if (!mayAllocate(gfp, settings.tracing ? `a ${kindOf(what)}` : '')) return 0;
    const at = allocateObject(size, zeroed !== 0, what, false);
    if (at === 0 && gfp & GFP_NOFAIL) notModelled(`an allocation of ${size} bytes that must not fail`);
    if (at === 0) return outOfMemory();
    expectWorkOn(size / BYTES_PER_PAGE_OF_WORK);
    if (settings.tracing) remark('alloc', `allocate ${objectAround(at)?.name}, of ${size} bytes`);
    return at;
  },

  ml_alloc_lasting: (size: number, what: number): number =>
    allocateObject(size, true, what, true) || notModelled('a heap of this size'),

  ml_free(at: number, high: number): void {
    point(Ev.free, FREE, 0);
    if (settings.tracing) retell(`free ${objectAround(at)?.name ?? 'what is no object'}`);
    freeObject(high === 0 ? at : 0);
  },

  ml_size_of: (at: number): number => cWords[tagOf(at, Tag.size)],
};
