// The value checker. Beside each page-table and page-cache entry is the value last written there. Swapping, copying
// and migrating never touch that, so contents that are lost or mixed up on the way differ from it at the next access.
import { settings } from '../actor/cpu.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { i32, staticWords } from '../arena/arena.js';
import { describePage } from '../base/page.js';
import { remember, Topic } from '../log/marks.js';
import { report } from '../log/report.js';
import { copyContents, valueOf } from './contents.js';
import { Frame, frameAt, Pfn } from './frame.js';
import { Leaf } from './tables.js';
import { valueStory } from './value-story.js';
import { POISON } from './zones.js';

export const enum Touch {
  load,
  store,
  add,
  /** The second half of an add that is not atomic: it writes back what it loaded earlier, plus the operand. */
  splitAdd,
}

/** Set once a device has written to a page whose entry it could not find, so that any page may differ for a reason. */
const inDoubt = staticWords(1);

function wrongValue(page: number, address: number, found: number, expected: number): void {
  if (i32[inDoubt] !== 0) return;
  const value = found === POISON ? 'junk from fresh or freed memory' : found >>> 0;
  report(
    'wrong-value',
    'a page does not hold what was last written to it',
    `The value of ${describePage(address)} is ${value}, but the writes to it, in the order they happened, leave ${expected >>> 0}.`,
    valueStory(page, expected),
  );
}

/** Carries out an access through `entry`, and returns the value found. Needs the frame's data lock. */
export function touchPage(
  page: number,
  entry: number,
  address: number,
  touch: Touch,
  operand: number,
  loaded: number = 0,
): number {
  if (page === (Pfn.io as number)) return 0;
  const at = frameAt(page);
  const expected = (i32[at + Frame.cacheEntry] || entry) + Leaf.EXPECTED;
  const found = i32[at + Frame.value];
  if (settings.checks && found !== i32[expected]) wrongValue(page, address, found, i32[expected]);
  if (touch === Touch.load) return found;
  const value = touch === Touch.store ? operand | 0 : (found + operand) | 0;
  if (touch === Touch.splitAdd && loaded !== found) wrongValue(page, address, loaded + operand, value);
  i32[at + Frame.value] = i32[expected] = value;
  i32[at + Frame.rewritten] = 1;
  remember(Topic.store, page, 'written', value);
  return found;
}

/** The same for a pinned page that the CPU no longer has at that address. mremap may have put it at another. */
export function touchDetached(page: number, address: number, touch: Touch, operand: number, loaded: number): number {
  const at = frameAt(page);
  if (i32[at + Frame.cacheEntry] !== 0) return touchPage(page, 0, address, touch, operand, loaded);
  const found = i32[at + Frame.value];
  if (touch === Touch.load) return found;
  i32[inDoubt] = 1;
  i32[at + Frame.value] = touch === Touch.store ? operand : found + operand;
  return found;
}

/** MADV_FREE: what the page holds now may be lost. */
export function abandonValue(page: number): void {
  const at = frameAt(page);
  rawLock(at + Frame.dataLock);
  i32[at + Frame.rewritten] = 0;
  rawUnlock(at + Frame.dataLock);
}

/** Reclaim has dropped a lazily freed page from `entry`, which loses any write since that left it clean. */
export function dropValue(page: number, entry: number, address: number): void {
  const expected = i32[entry + Leaf.EXPECTED];
  if (settings.checks && expected !== 0 && i32[frameAt(page) + Frame.rewritten] !== 0)
    wrongValue(page, address, 0, expected);
  i32[entry + Leaf.EXPECTED] = 0;
}

/** Copies a page that `entry` maps or would map, and returns the value copied. */
export function copyChecked(to: number, from: number, entry: number, address: number): number {
  const dataLock = frameAt(from) + Frame.dataLock;
  rawLock(dataLock);
  touchPage(from, entry, address, Touch.load, 0);
  copyContents(to, from);
  rawUnlock(dataLock);
  return valueOf(to);
}
