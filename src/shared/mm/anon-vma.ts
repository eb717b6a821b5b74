import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { i32, staticWords } from '../arena/arena.js';
import { addressOf, Header } from '../memory/layouts.js';
import { allocate, release } from '../memory/slab.js';
import { deref } from '../memory/views.js';
import { AnonVma } from './types.js';

/** Guards every AnonVma's `users`, so that a page's uncounted reference can be turned into a counted one. */
const usersLock = staticWords(1);

export function rootOf(anon: AnonVma): AnonVma {
  let root = anon;
  while (root.parent) root = root.parent;
  return root;
}

export function descendsFrom(anon: AnonVma | null, ancestor: AnonVma): boolean {
  let at = anon;
  while (at && at !== ancestor) at = at.parent;
  return at !== null;
}

/** With one user. */
export function newAnonVma(parent: AnonVma | null): AnonVma {
  const anon = allocate(AnonVma);
  anon.parent = parent && getAnonVma(parent);
  return getAnonVma(anon);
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
  for (let at: AnonVma | null = anon; at && --at.users === 0;) {
    const parent: AnonVma | null = at.parent;
    release(at);
    at = parent;
  }
  rawUnlock(usersLock);
}
