// How often each actor touched each object in the previous run, for strategies that plan ahead.
// An object is a lock class, a field or a page: addresses of heap objects differ from one schedule to the next.
import { i32 } from '../arena/arena.js';
import { Actor, actorAt, Limit, Region } from '../base/layout.js';
import { scramble } from '../base/random.js';

const LABEL_KEYS = 960;
const PAGE_KEYS = 64;
const ROW = Limit.actors + 1;

/** There are two of these: the run in progress fills one while the strategy reads the other. */
const enum Sheet {
  /** Steps at which more than one actor could have gone, by grain. */
  contested,
  keyCount = 8,
  keys,
  /** For each key, its total and then a count for each actor. */
  rows = keys + LABEL_KEYS + PAGE_KEYS,
  WORDS = rows + (LABEL_KEYS + PAGE_KEYS) * (Limit.actors + 1),
}

const current = (): number => Region.profile + 2 + i32[Region.profile] * Sheet.WORDS;
const previous = (): number => Region.profile + 2 + (1 - i32[Region.profile]) * Sheet.WORDS;
const STARTED = Region.profile + 1;

/** Never 0, which stands for no object. */
export function keyOf(label: number, address: number): number {
  return label === 0 ? LABEL_KEYS + ((address / 4096) & (PAGE_KEYS - 1)) : 1 + (label % (LABEL_KEYS - 1));
}

export function countEvent(id: number, contested: boolean, grain: number): void {
  const sheet = current();
  if (contested) {
    i32[sheet + Sheet.contested + grain]++;
    i32[STARTED] = 1;
  }
  const key = i32[actorAt(id) + Actor.key];
  if (key === 0 || i32[STARTED] === 0) return;
  const row = sheet + Sheet.rows + key * ROW;
  if (i32[row]++ === 0) i32[sheet + Sheet.keys + i32[sheet + Sheet.keyCount]++] = key;
  i32[row + 1 + id]++;
}

/** Stops counting until actors compete again: what one does alone says nothing about races. */
export function pauseProfile(): void {
  i32[STARTED] = 0;
}

export function isProfiling(): boolean {
  return i32[STARTED] !== 0;
}

export function rotateProfile(): void {
  i32[Region.profile] ^= 1;
  pauseProfile();
  const sheet = current();
  for (let i = 0; i < i32[sheet + Sheet.keyCount]; i++) {
    const row = sheet + Sheet.rows + i32[sheet + Sheet.keys + i] * ROW;
    i32.fill(0, row, row + ROW);
  }
  i32.fill(0, sheet, sheet + Sheet.keys);
}

/** Makes the next run independent of all before it. */
export function forgetProfile(): void {
  rotateProfile();
}

/** Steps of the previous run at which more than one actor could have gone, for a mask of grains. */
export function contestedSteps(grains: number): number {
  let steps = 0;
  for (let grain = 0; grains >> grain !== 0; grain++) {
    if (grains & (1 << grain)) steps += i32[previous() + Sheet.contested + grain];
  }
  return steps;
}

export function eventsOn(key: number, id: number): number {
  return i32[previous() + Sheet.rows + key * ROW + 1 + id];
}

/** Whether more than one actor touched the object, as far as `id` can tell. */
export function isSharedBy(key: number, id: number): boolean {
  return i32[previous() + Sheet.rows + key * ROW] > eventsOn(key, id);
}

/** Equal for actors that touched the same objects equally often. */
export function behaviourOf(id: number): number {
  const sheet = previous();
  let hash = 0;
  for (let i = 0; i < i32[sheet + Sheet.keyCount]; i++) {
    const key = i32[sheet + Sheet.keys + i];
    hash = (hash + Math.imul(scramble(key), eventsOn(key, id))) | 0;
  }
  return hash;
}

/** The objects that more than one actor touched. */
export function sharedKeys(): number[] {
  const sheet = previous();
  const keys: number[] = [];
  for (let i = 0; i < i32[sheet + Sheet.keyCount]; i++) {
    const key = i32[sheet + Sheet.keys + i];
    let id = 0;
    while (eventsOn(key, id) === 0) id++;
    if (isSharedBy(key, id)) keys.push(key);
  }
  return keys;
}
