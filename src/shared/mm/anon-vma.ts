import { i32, staticWords } from '../memory/arena.js';
import { allocate, release } from '../memory/slab.js';
import { addressOf, deref, Header } from '../memory/struct.js';
import { rawLock, rawUnlock } from '../sched/raw-lock.js';
import { AnonVma, VM_ACCESS, type Vma } from './types.js';
import { continues, firstVma, insertNode, mmOf } from './vma.js';

/** Guards every AnonVma's `users`, so that a page's uncounted reference can be turned into a counted one. */
const usersLock = staticWords(2);
const lastId = usersLock + 1;

export function newAnonId(): number {
  return Atomics.add(i32, lastId, 1) + 1;
}

export function getAnonVma(anon: AnonVma): AnonVma {
  rawLock(usersLock);
  anon.users++;
  rawUnlock(usersLock);
  return anon;
}

/** Null if the AnonVma is gone, and with it every mapping of its pages. */
export function tryGetAnonVma(reference: number): AnonVma | null {
  rawLock(usersLock);
  const anon = i32[addressOf(reference) + Header.tag] === reference ? deref<AnonVma>(reference) : null;
  const alive = anon !== null && anon.users > 0;
  if (alive) anon.users++;
  rawUnlock(usersLock);
  return alive ? anon : null;
}

export function putAnonVma(anon: AnonVma): void {
  rawLock(usersLock);
  if (--anon.users === 0) release(anon);
  rawUnlock(usersLock);
}

/** A neighbour that differs only in its rights lends its AnonVma, so that the two can merge later. */
function findLender(vma: Vma): Vma | null {
  const next = firstVma(mmOf(vma), vma.end, vma.end + 1);
  if (next?.anon && !next.inherited && continues(vma, next, VM_ACCESS)) return next;
  const previous = firstVma(mmOf(vma), vma.start - 1, vma.start);
  return previous?.anon && !previous.inherited && continues(previous, vma, VM_ACCESS) ? previous : null;
}

function attach(vma: Vma): void {
  const lender = findLender(vma);
  const anon = getAnonVma(lender?.anon ?? allocate(AnonVma));
  anon.rwsem.downWrite();
  insertNode(anon.vmas, vma.anonNode, vma.offset, vma.end - vma.start);
  anon.rwsem.upWrite();
  vma.anonId = lender?.anonId ?? newAnonId();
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
