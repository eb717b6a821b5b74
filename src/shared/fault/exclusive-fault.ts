// A CPU touch of a device-exclusive entry, which takes the page back from the device.
import { i32 } from '../arena/arena.js';
import { PAGE_SIZE } from '../base/page.js';
import { getPage, putPage, unlockAndPut } from '../frames/folio.js';
import { folioAt, Frame, frameAt } from '../frames/frame.js';
import { makePte, pageOf, Pte } from '../frames/pte.js';
import { hit, Path } from '../log/paths.js';
import type { Vma } from '../mm/types.js';
import { mmOf } from '../mm/vma.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../notifier/invalidate.js';
import { ownedBits } from '../pgtable/new-anon.js';
import { lockIfSame, setPte } from '../pgtable/page-table.js';
import { spinUnlockAt } from '../sync/spinlock.js';
import { type Fault, lockFolioOrRetry, VM_FAULT_RETRY } from './vm-fault.js';

/** Needs the folio's lock and the table's. */
export function restoreExclusive(vma: Vma, leaf: number, entry: number): void {
  const pte = i32[entry];
  const page = pageOf(pte);
  hit(Path.revokeExclusive);
  Atomics.add(i32, folioAt(page) + Frame.mapcount, 1);
  setPte(leaf, entry, makePte(page, (ownedBits(vma) & (pte | ~Pte.write)) | (pte & Pte.anonExclusive)));
  i32[frameAt(page) + Frame.owner] = 0;
}

/** The folio lock makes the CPU wait until the device has had its turn. */
export function exclusiveFault(fault: Fault): number {
  const { vma, address, leaf, entry, pte } = fault;
  const page = pageOf(pte);
  if (!lockIfSame(leaf, entry, pte)) return 0;
  getPage(page);
  spinUnlockAt(leaf);
  if (!lockFolioOrRetry(fault, page)) {
    putPage(page);
    return VM_FAULT_RETRY;
  }
  const range = invalidateRangeStart(mmOf(vma), 'exclusive', address, address + PAGE_SIZE);
  if (lockIfSame(leaf, entry, pte)) {
    restoreExclusive(vma, leaf, entry);
    spinUnlockAt(leaf);
  }
  unlockAndPut(page);
  invalidateRangeEnd(range);
  return 0;
}
