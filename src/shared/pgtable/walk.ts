// Walking a range of an address space, table by table. Needs mmap_lock.
import { settings } from '../actor/cpu.js';
import { i32 } from '../arena/arena.js';
import { EINVAL } from '../base/errno.js';
import { describeRange, PAGE_SIZE, pmdEnd } from '../base/page.js';
import { cpuMay, kindOf, pageOf, Pte } from '../frames/pte.js';
import { entryAt, findLeaf, Shape, shapeOf } from '../frames/tables.js';
import { answer, remark } from '../log/remarks.js';
import { assertUsable } from '../mm/refs.js';
import { type Mm, VM_HUGETLB, VM_PFNMAP, type Vma } from '../mm/types.js';
import { firstVma, mmOf, vmaAt } from '../mm/vma.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { splitHugePmd } from './huge.js';

/** Each step returns 0 to go on; anything else ends the walk and is its result. */
export interface TableWalker {
  unmapped(start: number, end: number): number;
  /** May return 1 to pass over the VMA. */
  enter(vma: Vma, start: number, end: number): number;
  /** `leaf` is 0 where there is no table. A hugetlb VMA's lock is held for read. */
  table(vma: Vma, leaf: number, start: number, end: number): number;
}

function walkVma(mm: Mm, vma: Vma, start: number, end: number, walker: TableWalker): number {
  let result = walker.enter(vma, start, end);
  if (result !== 0) return result === 1 ? 0 : result;
  const hugetlb = (vma.flags & VM_HUGETLB) !== 0;
  if (hugetlb) vma.hugetlbLock.downRead();
  for (let from = start; from < end && result === 0;) {
    const to = pmdEnd(from, end);
    const leaf = findLeaf(mm.root, from);
    result = walker.table(vma, leaf !== 0 && shapeOf(leaf) !== Shape.vacant ? leaf : 0, from, to);
    from = to;
  }
  if (hugetlb) vma.hugetlbLock.upRead();
  return result;
}

export function walkTables(mm: Mm, start: number, end: number, walker: TableWalker): number {
  for (let from = start; from < end;) {
    const vma = vmaAt(mm, from);
    const to = vma ? Math.min(vma.end, end) : (firstVma(mm, from, end)?.start ?? end);
    const result = vma ? walkVma(mm, vma, from, to, walker) : walker.unmapped(from, to);
    if (result !== 0) return result;
    from = to;
  }
  return 0;
}

/** What a page walk shows of one entry. It may change at once, unless a notifier sequence says otherwise. */
export interface PageEntry {
  kind: 'none' | 'present' | 'swap' | 'migration' | 'device-private' | 'device-exclusive';
  /** 0 for none and swap. */
  page: number;
  write: boolean;
  huge: boolean;
}

/** Each callback returns 0 to go on; anything else ends the walk and is its result. */
export interface MmWalkOps {
  /** A range with no page table, with no VMA, or with no pages behind it. */
  pteHole?(start: number, end: number, vma: Vma | null): number;
  /** Runs under the page table's spinlock. Huge mappings are split for it, which notifiers hear of. */
  pteEntry?(entry: PageEntry, address: number, vma: Vma): number;
  /** Runs with the VMA's hugetlb lock held for read, which the walker drops afterwards. */
  hugetlbEntry?(entry: PageEntry, start: number, end: number, vma: Vma): number;
}

const KINDS: PageEntry['kind'][] = ['none', 'present', 'swap', 'migration', 'device-private', 'device-exclusive'];

function describe(pte: number, huge: boolean): PageEntry {
  const kind = kindOf(pte);
  const write = kind === Pte.present ? cpuMay(pte, true) : (pte & Pte.write) !== 0;
  return { kind: KINDS[kind], page: kind === Pte.swap ? 0 : pageOf(pte), write, huge };
}

function readHuge(leaf: number, address: number): number {
  spinLockAt(leaf);
  const pte = i32[entryAt(leaf, address)];
  spinUnlockAt(leaf);
  return pte;
}

/** As in Linux, a huge mapping is split first, and the callback runs under the table's lock. */
function walkEntries(vma: Vma, leaf: number, start: number, end: number, ops: MmWalkOps): number {
  for (;;) {
    splitHugePmd(mmOf(vma), start);
    spinLockAt(leaf);
    if (shapeOf(leaf) === Shape.ptes) break;
    const vacant = shapeOf(leaf) === Shape.vacant;
    spinUnlockAt(leaf);
    if (vacant) return ops.pteHole?.(start, end, vma) ?? 0;
  }
  let result = 0;
  for (let address = start; address < end && result === 0; address += PAGE_SIZE)
    result = ops.pteEntry?.(describe(i32[entryAt(leaf, address)], false), address, vma) ?? 0;
  spinUnlockAt(leaf);
  return result;
}

export function walkPageRange(mm: Mm, start: number, end: number, ops: MmWalkOps): number {
  if (settings.tracing) remark('api', `walkPageRange ${describeRange(start, end)}`);
  if (start >= end) return answer('walkPageRange', -EINVAL);
  assertUsable(mm);
  const hole = (from: number, to: number, vma: Vma | null): number => ops.pteHole?.(from, to, vma) ?? 0;
  const result = walkTables(mm, start, end, {
    unmapped: (from, to) => hole(from, to, null),
    enter(vma, from, to) {
      if (vma.flags & VM_PFNMAP) return Math.min(hole(from, to, vma), 0) || 1;
      return vma.flags & VM_HUGETLB && !ops.hugetlbEntry ? 1 : 0;
    },
    table(vma, leaf, from, to) {
      if (vma.flags & VM_HUGETLB)
        return ops.hugetlbEntry?.(describe(leaf && readHuge(leaf, from), true), from, to, vma) ?? 0;
      if (leaf === 0) return hole(from, to, vma);
      return ops.pteEntry ? walkEntries(vma, leaf, from, to, ops) : 0;
    },
  });
  return answer('walkPageRange', result);
}
