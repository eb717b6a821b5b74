// A write to a present, read-only entry: reuse the page, or copy it.
import { hit, Path } from '../check/paths.js';
import { copyChecked } from '../check/values.js';
import { i32 } from '../memory/arena.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../notifier/invalidate.js';
import { PAGE_SIZE } from '../page.js';
import { spinUnlockAt } from '../sync/spinlock.js';
import { installAnon } from './anon-fault.js';
import { prepareAnon } from './anon-vma.js';
import { cacheRefs, getPage, putPage, refsOf, trylockFolio, unlockFolio } from './folio.js';
import { folioPages, isAnon } from './frame.js';
import { allocateUserPage } from './page-alloc.js';
import { lockIfSame, setPte } from './page-table.js';
import { pageOf, Pte } from './pte.js';
import { freeSwap } from './swap.js';
import { Leaf } from './tables.js';
import { VM_SHARED } from './types.js';
import { type Fault, VM_FAULT_OOM } from './vm-fault.js';
import { mmOf } from './vma.js';
import { releaseEntry } from './zap.js';

/** Needs the table's lock, which keeps our own mapping's reference in place. */
function isLastUser(page: number): boolean {
  if (folioPages(page) > 1 || refsOf(page) > 1 + cacheRefs(page) || !trylockFolio(page)) return false;
  freeSwap(page);
  const alone = refsOf(page) === 1;
  unlockFolio(page);
  return alone;
}

function copyOnWrite({ vma, address, leaf, entry, pte }: Fault): number {
  prepareAnon(vma);
  const copy = allocateUserPage(0);
  if (copy === 0) return VM_FAULT_OOM;
  const range = invalidateRangeStart(mmOf(vma), 'clear', address, address + PAGE_SIZE);
  if (lockIfSame(leaf, entry, pte)) {
    hit(Path.cowCopy);
    // Cleared first, so that no CPU reads the old page once another can write to the new one.
    setPte(leaf, entry, 0);
    i32[entry + Leaf.EXPECTED] = copyChecked(copy, pageOf(pte), entry, address);
    installAnon(vma, address, leaf, entry, copy);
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
  if (shared || (isAnon(page) && (pte & Pte.anonExclusive || isLastUser(page)))) {
    hit(Path.cowReuse);
    setPte(leaf, entry, pte | (shared ? Pte.write : Pte.RIGHTS));
    spinUnlockAt(leaf);
    return 0;
  }
  getPage(page);
  spinUnlockAt(leaf);
  const result = copyOnWrite(fault);
  putPage(page);
  return result;
}
