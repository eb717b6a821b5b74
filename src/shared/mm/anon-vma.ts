import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { i32, staticWords } from '../arena/arena.js';
import { release } from '../memory/slab.js';
import { addressOf, deref, Header } from '../memory/struct.js';
import { AnonVma } from './types.js';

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
