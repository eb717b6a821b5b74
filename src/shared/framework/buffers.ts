// The buffers that a process has bound on a device, as its user-space driver would track them. The table's raw lock
// is never held over a callback, so callbacks for different buffers, and submissions, all run in parallel.
import { settings } from '../actor/cpu.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { asDriver } from '../actor/running-driver.js';
import { label } from '../arena/labels.js';
import { EPERM } from '../base/errno.js';
import { describeRange } from '../base/page.js';
import { answer, remark } from '../log/remarks.js';
import { report } from '../log/report.js';
import { IntervalNode, IntervalTree, ownersIn } from '../memory/interval-tree.js';
import { Struct } from '../memory/layouts.js';
import { nameOf } from '../memory/names.js';
import { allocate, release } from '../memory/slab.js';
import { bool, coreStruct, int, ref, words } from '../memory/struct.js';
import type { Mm } from '../mm/types.js';
import { insertNode } from '../mm/vma.js';
import { assertReturnedClean } from '../sync/kworkers.js';
import { waitUntil, wakeWaiters } from '../sync/wait-queue.js';
import type { AnyDriver, BufferRequest } from './driver.js';

export class Binding extends coreStruct('buffer', {
  node: IntervalNode,
  write: bool,
  /** The mm's layoutStamp before it was bound. */
  stamp: int,
  /** The driver's struct, once `bind` has returned. */
  object: ref<Struct>(),
  /** The operations that use it, and one more while it is kept. At zero it is being unbound. */
  users: int,
  /** Stays bound between operations. */
  kept: bool,
}) {}

/** `lock` guards the tree and every buffer's fields. */
export class BufferTable extends coreStruct('buffer_table', {
  lock: words(1),
  changed: words(1),
  tree: IntervalTree,
}) {}

/** What these need of a mirror. */
interface Owner {
  readonly mm: Mm;
  readonly $buffers: BufferTable | null;
}

const OTHERS = label("another thread's bind or unbind");

const driver = (): Required<AnyDriver> => asDriver();

function inTable<T>({ $buffers }: Owner, action: (tree: IntervalTree) => T): T {
  const table = $buffers as BufferTable;
  rawLock(table.lock);
  const result = action(table.tree);
  rawUnlock(table.lock);
  return result;
}

function changeTable(mirror: Owner, change: (tree: IntervalTree) => void): void {
  inTable(mirror, change);
  wakeWaiters((mirror.$buffers as BufferTable).changed);
}

function reserve(mirror: Owner, tree: IntervalTree, start: number, end: number, write: boolean): Binding {
  const buffer = allocate(Binding);
  buffer.write = write;
  buffer.stamp = mirror.mm.layoutStamp;
  insertNode(tree, buffer.node, start, end - start);
  return buffer;
}

/** Needs the table's lock. Takes all that cover the range, with new ones for the gaps; or else nothing, to wait. */
function claim(mirror: Owner, tree: IntervalTree, { start, end, write }: BufferRequest): Binding[] | number | null {
  const found = ownersIn<Binding>(tree, start, end);
  if (found.some((buffer) => buffer.kept && write && !buffer.write)) return -EPERM;
  if (found.some((buffer) => !buffer.object || buffer.users === 0 || (write && !buffer.write))) return null;
  const buffers: Binding[] = [];
  let next = start;
  for (const buffer of [...found, null]) {
    const gapEnd = buffer?.node.start ?? end;
    if (next < gapEnd) buffers.push(reserve(mirror, tree, next, gapEnd, write));
    if (!buffer) break;
    buffers.push(buffer);
    next = buffer.node.end;
  }
  for (const buffer of buffers) buffer.users++;
  return buffers;
}

function callBind(mirror: Owner, buffer: Binding, unlockable: boolean): number {
  const { node, write } = buffer;
  if (settings.tracing)
    remark('callback', `bind ${describeRange(node.start, node.end)} for ${write ? 'write' : 'read'}`);
  const result = driver().bind(mirror as never, { start: node.start, end: node.end, write, unlockable });
  assertReturnedClean();
  if (typeof result === 'number' && result < 0) return answer('bind', result);
  if (!(result instanceof Struct))
    report(
      'api-misuse',
      'bind returned the wrong thing',
      `It must return a struct for the buffer or a negative errno, not ${String(result)}.`,
    );
  changeTable(mirror, () => (buffer.object = result));
  return 0;
}

export function putBuffer(mirror: Owner, buffer: Binding): void {
  if (inTable(mirror, () => --buffer.users) > 0) return;
  if (buffer.object && settings.tracing) remark('callback', `unbind ${nameOf(buffer.object)}`);
  if (buffer.object) driver().unbind(mirror as never, buffer.object);
  assertReturnedClean();
  changeTable(mirror, (tree) => tree.remove(buffer.node));
  release(buffer);
}

/**
 * The buffers that cover the range, bound where there were none, for the caller to put; or a negative errno.
 * With `keep`, the new ones stay until they are unbound.
 */
export function useBuffers(mirror: Owner, request: BufferRequest, keep: boolean): Binding[] | number {
  let claimed = null as Binding[] | number | null;
  const settled = (): boolean => (claimed = inTable(mirror, (tree) => claim(mirror, tree, request))) !== null;
  waitUntil((mirror.$buffers as BufferTable).changed, OTHERS, settled);
  if (typeof claimed === 'number') return claimed;
  const buffers = claimed as Binding[];
  const fresh = buffers.filter(({ object }) => !object);
  let error = 0;
  for (const buffer of fresh) error ||= callBind(mirror, buffer, request.unlockable);
  if (error) {
    for (const buffer of buffers) putBuffer(mirror, buffer);
    return error;
  }
  if (!keep) return buffers;
  // Another operation's buffer must outlast this one's job too.
  changeTable(mirror, () => {
    for (const buffer of buffers.filter(({ kept }) => !kept)) {
      buffer.kept = true;
      buffer.users++;
    }
  });
  return buffers;
}

/** Lets go of the kept buffers that overlap the range. `before` is told of each first. */
export function dropBuffers(mirror: Owner, start: number, end: number, before?: (buffer: Binding) => void): void {
  const dropped = inTable(mirror, (tree) => {
    const kept = ownersIn<Binding>(tree, start, end).filter((buffer) => buffer.kept);
    for (const buffer of kept) buffer.kept = false;
    return kept;
  });
  for (const buffer of dropped) {
    before?.(buffer);
    putBuffer(mirror, buffer);
  }
}

export function describeBuffers<T>(mirror: Owner, describe: (buffer: Binding) => T): T[] {
  return inTable(mirror, (tree) => ownersIn<Binding>(tree, 0, Infinity).map(describe));
}
