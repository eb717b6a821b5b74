// Giving a VMA its AnonVma.
import { getAnonVma, newAnonVma } from './anon-vma.js';
import { type AnonVma, VM_ACCESS, type Vma } from './types.js';
import { continues, firstVma, insertNode, mmOf } from './vma.js';

/** A neighbour that differs only in its rights lends its AnonVma, so that the two can merge later. */
function findLender(vma: Vma): Vma | null {
  const next = firstVma(mmOf(vma), vma.end, vma.end + 1);
  if (next?.anon && !next.anon.parent && continues(vma, next, VM_ACCESS)) return next;
  const previous = firstVma(mmOf(vma), vma.start - 1, vma.start);
  return previous?.anon && !previous.anon.parent && continues(previous, vma, VM_ACCESS) ? previous : null;
}

function attach(vma: Vma): void {
  const lender = findLender(vma);
  const anon = lender?.anon ? getAnonVma(lender.anon) : newAnonVma(null);
  anon.rwsem.downWrite();
  insertNode(anon.vmas, vma.anonNode, vma.offset, vma.end - vma.start);
  anon.rwsem.upWrite();
  // Last, after the unlock's barrier: other faults test it without a lock.
  vma.anon = anon;
}

/** Must come before the VMA's first anonymous page. Needs mmap_lock. */
export function prepareAnon(vma: Vma): AnonVma {
  const { anon } = vma;
  if (anon) return anon;
  const { anonLock } = mmOf(vma);
  anonLock.lock();
  if (!vma.anon) attach(vma);
  anonLock.unlock();
  return vma.anon as AnonVma;
}
