// A write to, or an unsharing of, a present, read-only entry: reuse the page, or copy it.
import { i32 } from '../arena/arena.js';
import { PAGE_SIZE } from '../base/page.js';
import { cacheRefs, getPage, markEntryDirty, putPage, refsOf, trylockFolio, unlockFolio } from '../frames/folio.js';
import { folioPages, isAnon } from '../frames/frame.js';
import { makePte, pageOf, Pte } from '../frames/pte.js';
import { freeSwap } from '../frames/swap-cache.js';
import { Leaf } from '../frames/tables.js';
import { copyChecked } from '../frames/values.js';
import { hit, Path } from '../log/paths.js';
import { prepareAnon } from '../mm/anon-prepare.js';
import { VM_SHARED, type Vma } from '../mm/types.js';
import { mmOf } from '../mm/vma.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../notifier/invalidate.js';
import { adoptAnon, claimAnon } from '../pgtable/new-anon.js';
import { lockIfSame, setPte } from '../pgtable/page-table.js';
import { releaseEntry } from '../pgtable/zap.js';
import { allocateUserPage } from '../reclaim/page-alloc.js';
import { spinUnlockAt } from '../sync/spinlock.js';
import { type Fault, FAULT_FLAG_WRITE, rightsAfter, VM_FAULT_OOM } from './vm-fault.js';

/** Needs the table's lock, which keeps our own mapping's reference in place. */
function isLastUser(vma: Vma, page: number): boolean {
  if (folioPages(page) > 1 || refsOf(page) > 1 + cacheRefs(page) || !trylockFolio(page)) return false;
  freeSwap(page);
  const alone = refsOf(page) === 1;
  if (alone) claimAnon(vma, page);
  unlockFolio(page);
  return alone;
}

function copyOnWrite(fault: Fault): number {
  const { vma, address, leaf, entry, pte } = fault;
  prepareAnon(vma);
  const copy = allocateUserPage(0);
  if (copy === 0) return VM_FAULT_OOM;
  const range = invalidateRangeStart(mmOf(vma), 'clear', address, address + PAGE_SIZE);
  if (lockIfSame(leaf, entry, pte)) {
    hit(Path.cowCopy);
    // Cleared first, so that no CPU reads the old page once another can write to the new one.
    setPte(leaf, entry, 0);
    i32[entry + Leaf.EXPECTED] = copyChecked(copy, pageOf(pte), entry, address);
    adoptAnon(vma, address, copy);
    setPte(leaf, entry, makePte(copy, Pte.present | rightsAfter(fault)));
    releaseEntry(pte);
    spinUnlockAt(leaf);
  } else {
    putPage(copy);
  }
  invalidateRangeEnd(range);
  return 0;
}

export function writeProtectFault(fault: Fault): number {
  const { vma, leaf, entry, pte } = fault;
  if (!lockIfSame(leaf, entry, pte)) return 0;
  const page = pageOf(pte);
  const shared = (vma.flags & VM_SHARED) !== 0;
  if (shared || (isAnon(page) && (pte & Pte.anonExclusive || isLastUser(vma, page)))) {
    hit(Path.cowReuse);
    if (fault.flags & FAULT_FLAG_WRITE) markEntryDirty(page);
    setPte(leaf, entry, pte | (shared ? Pte.write : rightsAfter(fault)));
    spinUnlockAt(leaf);
    return 0;
  }
  getPage(page);
  spinUnlockAt(leaf);
  const result = copyOnWrite(fault);
  putPage(page);
  return result;
}
