// MADV_COLLAPSE: gathers a table's pages into one huge page.
// Needs mmap_lock for read. For each table that it replaces, it drops that and takes the lock for write.
import { i32 } from '../arena/arena.js';
import { EINVAL } from '../base/errno.js';
import { alignDown, alignUp, HPAGE_PAGES, HPAGE_SIZE, isAligned, PAGE_SIZE } from '../base/page.js';
import { handleFault } from '../fault/fault.js';
import { FAULT_FLAG_ALLOW_RETRY, VM_FAULT_ERROR, VM_FAULT_RETRY } from '../fault/vm-fault.js';
import { getPage, hasExtraRefs, isLocked, putPage } from '../frames/folio.js';
import { isCounted, Zone } from '../frames/frame.js';
import { cpuMay, kindOf, pageOf, Pte } from '../frames/pte.js';
import {
  addressAt,
  baseOf,
  entriesOf,
  findLeaf,
  hasPmdTable,
  Leaf,
  pmdTablesIn,
  Shape,
  shapeOf,
  SLOTS,
} from '../frames/tables.js';
import { copyChecked } from '../frames/values.js';
import { allocateFrames } from '../frames/zones.js';
import { hit, Path } from '../log/paths.js';
import {
  coversTable,
  type Mm,
  VM_HUGETLB,
  VM_SPECIAL,
  VM_UFFD_MISSING,
  type Vma,
  vmaIsAnonymous,
} from '../mm/types.js';
import { lockRmap, mmOf, unlockRmap, vmaAt } from '../mm/vma.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../notifier/invalidate.js';
import { setHuge } from '../pgtable/huge.js';
import { adoptAnon, ownedBits } from '../pgtable/new-anon.js';
import { setPte } from '../pgtable/page-table.js';
import { releaseEntry } from '../pgtable/zap.js';
import { madeBoundedProgress } from '../sched/progress.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { collapseFile } from './collapse-file.js';
import { type Outcome, OUTCOMES } from './collapse-outcomes.js';

const hasPage = (pte: number): boolean => kindOf(pte) === Pte.present && isCounted(pageOf(pte));
const isAbsent = (pte: number): boolean => pte !== 0 && kindOf(pte) !== Pte.present;

const mayCollapse = (vma: Vma | null, address: number): boolean =>
  vma !== null && vmaIsAnonymous(vma) && vma.anon !== null && coversTable(vma, address);

/** The ordinary table at `address`, or else how its collapse ends. */
function findTable(mm: Mm, address: number): number | Outcome {
  if (!mayCollapse(vmaAt(mm, address), address)) return 'invalid';
  if (!hasPmdTable(mm.root, address)) return 'unfit';
  const leaf = findLeaf(mm.root, address);
  if (leaf === 0 || shapeOf(leaf) === Shape.vacant) return 'invalid';
  if (shapeOf(leaf) === Shape.ptes) return leaf;
  return kindOf(i32[leaf + Leaf.entries]) === Pte.present ? 'done' : 'unfit';
}

/** Needs the table's lock. The first entry in the way decides. */
function obstacle(vma: Vma, leaf: number, mayBeAbsent: boolean): Outcome | null {
  const ptes = entriesOf(leaf);
  for (const pte of ptes) {
    if (isAbsent(pte)) {
      if (!mayBeAbsent) return 'unfit';
    } else if (!hasPage(pte)) {
      if (vma.flags & VM_UFFD_MISSING) return 'unfilled';
    } else if (isLocked(pageOf(pte)) || hasExtraRefs(pageOf(pte))) {
      return 'inUse';
    }
  }
  return ptes.some((pte) => cpuMay(pte, true)) ? null : 'unfit';
}

function gather(vma: Vma, leaf: number, head: number): void {
  hit(Path.collapse);
  i32[leaf + Leaf.shape] = Shape.huge;
  entriesOf(leaf).forEach((pte, i) => {
    if (pte === 0) return;
    const entry = leaf + Leaf.entries + i;
    setPte(leaf, entry, 0);
    copyChecked(head + i, pageOf(pte), entry, addressAt(leaf, entry));
    releaseEntry(pte);
  });
  adoptAnon(vma, baseOf(leaf), head);
  setHuge(leaf, head, ownedBits(vma) | Pte.anonExclusive);
}

/** Faults in what is in swap or with a device. Takes mmap_lock for read, and drops it. */
function bringBack(mm: Mm, address: number): Outcome | null {
  mm.mmapLock.downRead();
  const leaf = findTable(mm, address);
  let outcome = typeof leaf === 'number' ? null : leaf;
  for (let i = 0; typeof leaf === 'number' && i < SLOTS && !outcome; i++) {
    if (!isAbsent(i32[leaf + Leaf.entries + i])) continue;
    const result = handleFault(vmaAt(mm, address) as Vma, address + i * PAGE_SIZE, FAULT_FLAG_ALLOW_RETRY);
    if (result & VM_FAULT_RETRY) return 'inUse';
    if (result & VM_FAULT_ERROR) outcome = 'invalid';
    madeBoundedProgress();
  }
  mm.mmapLock.upRead();
  return outcome;
}

/** Needs mmap_lock for write. Takes a reference to `head` of its own if it maps it. */
function replaceTable(mm: Mm, address: number, head: number): Outcome {
  const leaf = findTable(mm, address);
  if (typeof leaf !== 'number') return leaf;
  const vma = vmaAt(mm, address) as Vma;
  lockRmap(vma);
  const range = invalidateRangeStart(mm, 'clear', address, address + HPAGE_SIZE);
  spinLockAt(leaf);
  const outcome = obstacle(vma, leaf, false);
  if (!outcome) {
    getPage(head);
    gather(vma, leaf, head);
  }
  spinUnlockAt(leaf);
  invalidateRangeEnd(range);
  unlockRmap(vma);
  return outcome ?? 'done';
}

/** Needs mmap_lock not to be held. */
function collapseUnlocked(mm: Mm, address: number): Outcome {
  const head = allocateFrames(Zone.system, HPAGE_PAGES, 0);
  if (head === 0) return 'noMemory';
  let outcome = bringBack(mm, address);
  if (!outcome) {
    mm.mmapLock.downWrite();
    outcome = replaceTable(mm, address, head);
    mm.mmapLock.upWrite();
  }
  putPage(head);
  return outcome;
}

function collapseTable(mm: Mm, address: number): Outcome {
  const vma = vmaAt(mm, address);
  if (vma?.file && couldBeHuge(vma) && coversTable(vma, address)) return collapseFile(vma, address);
  const leaf = findTable(mm, address);
  if (typeof leaf !== 'number') return leaf;
  spinLockAt(leaf);
  const refusal = obstacle(vma as Vma, leaf, true);
  spinUnlockAt(leaf);
  if (refusal) return refusal;
  mm.mmapLock.upRead();
  const outcome = collapseUnlocked(mm, address);
  mm.mmapLock.downRead();
  return outcome;
}

function couldBeHuge(vma: Vma): boolean {
  if (vma.flags & (VM_HUGETLB | VM_SPECIAL) || !coversTable(vma, vma.end - HPAGE_SIZE)) return false;
  return vma.file ? isAligned(vma.start - vma.offset, HPAGE_SIZE) : vma.anon !== null;
}

export function collapse(vma: Vma, start: number, end: number): number {
  const mm = mmOf(vma);
  const from = alignUp(start, HPAGE_SIZE);
  const to = alignDown(end, HPAGE_SIZE);
  if (!couldBeHuge(vma) || from > to) return -EINVAL;
  const anonymous = vmaIsAnonymous(vma);
  let lastError = 0;
  for (let address = from; address < to; address += HPAGE_SIZE) {
    const { error, goesOn } = OUTCOMES[collapseTable(mm, address)];
    lastError = error || lastError;
    if (!goesOn) break;
    // Nothing in a GiB with no tables can differ from its first 2 MiB.
    if (anonymous && !hasPmdTable(mm.root, address))
      address = (pmdTablesIn(mm.root, address, to).at(0) ?? to) - HPAGE_SIZE;
  }
  return lastError;
}
