// Copying an address space.
import { i32 } from '../arena/arena.js';
import { EAGAIN, EBUSY, EINTR, ENOMEM } from '../base/errno.js';
import { HPAGE_PAGES, TASK_SIZE } from '../base/page.js';
import { restoreExclusive } from '../fault/exclusive-fault.js';
import { copyHuge } from '../fault/hugetlb.js';
import { addMappings, isPinned, trylockFolio, unlockFolio } from '../frames/folio.js';
import { Zone, zoneOf } from '../frames/frame.js';
import { kindOf, pageOf, Pte } from '../frames/pte.js';
import {
  addressAt,
  baseOf,
  endEntry,
  ensureLeaf,
  firstEntry,
  Leaf,
  leavesIn,
  pmdTablesIn,
  Shape,
  shapeOf,
} from '../frames/tables.js';
import { copyChecked } from '../frames/values.js';
import { allocateFrames } from '../frames/zones.js';
import { hit, Path } from '../log/paths.js';
import { heapIsLow } from '../memory/slab.js';
import { newAnonVma, putAnonVma } from '../mm/anon-vma.js';
import { type Mm, VM_HUGETLB, VM_SHARED, VM_SPECIAL, VM_UFFD_MISSING, type Vma } from '../mm/types.js';
import { cloneVma, insertVma, lockRmap, mmOf, unlockRmap, vmasIn } from '../mm/vma.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../notifier/invalidate.js';
import { isFileMapping, setHuge, splitHugePmd } from '../pgtable/huge.js';
import { adoptAnon, installAnon, ownedBits } from '../pgtable/new-anon.js';
import { setPte } from '../pgtable/page-table.js';
import { outOfMemory, reclaimForAllocation } from '../reclaim/page-alloc.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { usleep } from '../sync/time.js';
import { createMm, mmput } from './lifetime.js';

const RETRY_MICROSECONDS = 10;

/** A pinned page stays the parent's, so the child gets its copy now. */
function isPinnedPrivate(pte: number): boolean {
  return kindOf(pte) === Pte.present && (pte & Pte.anonExclusive) !== 0 && isPinned(pageOf(pte));
}

function copyPinnedHuge(child: Vma, source: number, target: number): number {
  const copy = allocateFrames(zoneOf(pageOf(i32[source + Leaf.entries])), HPAGE_PAGES, 0);
  if (copy === 0) return -ENOMEM;
  hit(Path.forkCopiesPinned);
  copyHuge(copy, source, target);
  adoptAnon(child, baseOf(target), copy);
  setHuge(target, copy, ownedBits(child) | Pte.anonExclusive);
  return 0;
}

function copyEntry(parent: Vma, child: Vma, source: number, entry: number, target: number): number {
  const twin = entry - source + target;
  if (kindOf(i32[entry]) === Pte.deviceExclusive) {
    const page = pageOf(i32[entry]);
    if (!trylockFolio(page)) return -EBUSY;
    restoreExclusive(parent, source, entry);
    unlockFolio(page);
  }
  const pte = i32[entry];
  if (isPinnedPrivate(pte)) {
    const copy = allocateFrames(Zone.system, 1, 0);
    if (copy === 0) return -ENOMEM;
    hit(Path.forkCopiesPinned);
    i32[twin + Leaf.EXPECTED] = copyChecked(copy, pageOf(pte), entry, addressAt(source, entry));
    installAnon(child, addressAt(source, entry), target, twin, copy);
    return 0;
  }
  const shared = parent.flags & VM_SHARED ? pte : pte & ~Pte.RIGHTS;
  if (shared !== pte) setPte(source, entry, shared);
  if (kindOf(pte) !== Pte.migration) addMappings(pageOf(pte));
  i32[twin + Leaf.EXPECTED] = i32[entry + Leaf.EXPECTED];
  setPte(target, twin, shared);
  return 0;
}

/** Needs both tables' locks. Skips what an earlier attempt copied. -EAGAIN asks for the mapping to be split. */
function copyTable(parent: Vma, child: Vma, source: number, target: number): number {
  if (shapeOf(source) === Shape.huge && isFileMapping(i32[source + Leaf.entries])) return 0;
  if (shapeOf(source) === Shape.huge && isPinnedPrivate(i32[source + Leaf.entries]))
    return parent.flags & VM_HUGETLB ? copyPinnedHuge(child, source, target) : -EAGAIN;
  i32[target + Leaf.shape] = shapeOf(source);
  for (let entry = firstEntry(source, parent.start), end = endEntry(source, parent.end); entry < end; entry++) {
    const error =
      i32[entry] === 0 || i32[entry - source + target] !== 0 ? 0 : copyEntry(parent, child, source, entry, target);
    if (error) return error;
  }
  return 0;
}

function copyLeaf(parent: Vma, child: Vma, source: number): number {
  const target = ensureLeaf(mmOf(child).root, baseOf(source), mmOf(child).$ref);
  if (target === 0) return -ENOMEM;
  for (;;) {
    // A reverse-map walk must not see the child before an entry is copied and the parent after.
    lockRmap(parent);
    spinLockAt(target);
    spinLockAt(source, 1);
    const error = copyTable(parent, child, source, target);
    spinUnlockAt(source);
    spinUnlockAt(target);
    unlockRmap(parent);
    if (error === -EAGAIN) splitHugePmd(mmOf(parent), baseOf(source));
    else if (error === -EBUSY) {
      hit(Path.busyRetries);
      usleep(RETRY_MICROSECONDS);
    } else return error;
  }
}

function copyVma(parent: Vma, mm: Mm): number {
  if (heapIsLow()) return outOfMemory() - ENOMEM;
  const child = cloneVma(parent, mm, parent.start, parent.end, parent.offset);
  child.flags &= ~VM_UFFD_MISSING;
  if (parent.anon) {
    child.anon = newAnonVma(parent.anon);
    putAnonVma(parent.anon);
  }
  insertVma(child);
  child.fileOrder = parent.fileOrder + 1;
  // With no anonymous pages, the child can fault everything in again.
  if (!parent.anon && !(parent.flags & VM_SPECIAL)) return 0;
  const tables = pmdTablesIn(mmOf(parent).root, parent.start, parent.end);
  if (tables.some((address) => ensureLeaf(mm.root, address, mm.$ref) === 0)) return outOfMemory() - ENOMEM;
  const event = parent.flags & VM_HUGETLB ? 'clear' : 'protection-page';
  const leaves = leavesIn(mmOf(parent).root, parent.start, parent.end).filter((leaf) => shapeOf(leaf) !== Shape.vacant);
  for (let done = 0; ;) {
    const range = parent.flags & VM_SHARED ? null : invalidateRangeStart(mmOf(parent), event, parent.start, parent.end);
    while (done < leaves.length && copyLeaf(parent, child, leaves[done]) === 0) done++;
    if (range) invalidateRangeEnd(range);
    if (done === leaves.length) return 0;
    // A pinned page needed a copy and there was no memory. Reclaim cannot run under the locks that copying holds.
    if (!reclaimForAllocation()) return outOfMemory() - ENOMEM;
  }
}

/** The child's mm, or a negative errno. */
export function forkMm(parent: Mm): Mm | number {
  const child = createMm();
  if (!child) return -ENOMEM;
  let error = -EINTR;
  if (parent.mmapLock.downWriteKillable() === 0) {
    hit(Path.fork);
    child.mmapLock.downWriteNested(1);
    child.unstable = parent.unstable;
    error = 0;
    for (const vma of vmasIn(parent, 0, TASK_SIZE)) error ||= copyVma(vma, child);
    child.mmapLock.upWrite();
    parent.mmapLock.upWrite();
  }
  if (error) mmput(child);
  return error || child;
}
