// The machine's objects behind a driver's locks, notifiers and the like. Each is found by the address of the driver's,
// and is freed with the memory there, so the machine's own checks on freeing apply.
import { settings } from '../../shared/actor/cpu.js';
import { i32 } from '../../shared/arena/arena.js';
import { CMemory } from '../../shared/base/c-layout.js';
import { addressOf, Header, type Struct, type StructType } from '../../shared/memory/layouts.js';
import { rename } from '../../shared/memory/names.js';
import { allocate, release } from '../../shared/memory/slab.js';
import { coreStruct, extendStruct, int, named } from '../../shared/memory/struct.js';
import { deref, parentOf } from '../../shared/memory/views.js';
import { cWords, Table, TABLE_WORDS } from './memory.js';
import { notModelled } from './reports.js';

class Backing extends coreStruct('backing', { at: int }) {}

/** In the table, for a place that has nothing now but is on the list of those that are not in the heap. */
const LISTED = -1;

const wordFor = (at: number): number => (CMemory.backing >> 2) + (at >>> 3);
const isInHeap = (at: number): boolean => at >= CMemory.heap;

function list(at: number): void {
  const nth = Atomics.add(cWords, Table.backedPlaces, 1) + 1;
  if (nth >= TABLE_WORDS) notModelled(`having over ${TABLE_WORDS - 1} locks and the like outside the heap`);
  cWords[Table.backedPlaces + nth] = at;
}

const listedPlaces = (): Int32Array =>
  cWords.subarray(Table.backedPlaces + 1, Table.backedPlaces + 1 + cWords[Table.backedPlaces]);

/** Frees whatever is behind the address. */
export function forgetObject(at: number): void {
  const reference = cWords[wordFor(at)];
  if (reference <= 0) return;
  release(deref(reference));
  cWords[wordFor(at)] = isInHeap(at) ? 0 : LISTED;
}

export function forgetObjectsIn(at: number, size: number): void {
  for (let word = wordFor(at), end = wordFor(at + size + 7); word < end; word++)
    if (cWords[word] !== 0) forgetObject((word - wordFor(0)) * 8);
}

/** For fresh memory, which a run that was halted may have left objects in. */
export function clearObjectsIn(at: number, size: number): void {
  cWords.fill(0, wordFor(at), wordFor(at + size + 7));
}

/** Of the variables and the stacks: for the module's end. */
export function forgetListedObjects(): void {
  listedPlaces().forEach(forgetObject);
}

/** For a run's start. */
export function clearListedObjects(): void {
  for (const at of listedPlaces()) cWords[wordFor(at)] = 0;
  cWords[Table.backedPlaces] = 0;
}

/** Whatever kind of object is behind the address. */
export function anyObjectAt(at: number): Struct | null {
  const reference = cWords[wordFor(at)];
  return reference > 0 ? deref<{ $self: Struct }>(reference).$self : null;
}

export function addressBehind(object: Struct): number {
  return parentOf<Backing>(object).at;
}

export class BackedType<T extends Struct> {
  private readonly type: StructType<Backing & { $self: T }>;

  constructor(inner: StructType<T>) {
    this.type = extendStruct(Backing, inner.layout.name, { $self: named(inner.layout.name, inner) }) as never;
  }

  find(at: number): T | null {
    const reference = cWords[wordFor(at)];
    if (reference <= 0 || i32[addressOf(reference) + Header.type] !== this.type.layout.id) return null;
    return deref<{ $self: T }>(reference).$self;
  }

  /** `name` is asked for only by a traced run. If two threads come at once, both get the same object. */
  make(at: number, name: () => string, prepare?: (object: T) => void): T {
    // A stack's place may have held another kind of thing.
    if (anyObjectAt(at) && !this.find(at)) forgetObject(at);
    const backing = allocate(this.type);
    backing.at = at;
    prepare?.(backing.$self);
    if (settings.tracing) rename(backing, name());
    const before = Math.min(0, cWords[wordFor(at)]);
    if (Atomics.compareExchange(cWords, wordFor(at), before, backing.$ref) !== before) release(backing);
    else if (before === 0 && !isInHeap(at)) list(at);
    return this.find(at) as T;
  }
}
