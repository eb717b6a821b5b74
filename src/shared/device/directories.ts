// The shape of a device page table. Everything here needs the hardware lock, but for `leave`, which takes it.
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { i32 } from '../arena/arena.js';
import { alignDown, HPAGE_SIZE, PAGE_SIZE, TASK_SIZE } from '../base/page.js';
import { hit, Path } from '../log/paths.js';
import { addressOf, offsetOf, type Struct } from '../memory/layouts.js';
import { tryAllocate } from '../memory/slab.js';
import { deref } from '../memory/views.js';
import { type Context, Directory, DIRECTORY_SLOTS, hardwareOf } from './types.js';

const SLOTS_OFFSET = offsetOf(Directory, 'slots');
const SLOT_SPAN = [PAGE_SIZE, HPAGE_SIZE, 2 ** 30, 2 ** 39];
const ROOT_LEVEL = 3;
const MASK = DIRECTORY_SLOTS - 1;

const slotsOf = (reference: number): number => addressOf(reference) + SLOTS_OFFSET;

/** A reference to the last-level directory for the address, or 0. */
export function findDirectory(context: Context, address: number): number {
  const upper = i32[context.root + ((address / 2 ** 39) & MASK)];
  const middle = upper && i32[slotsOf(upper) + ((address / 2 ** 30) & MASK)];
  return middle && i32[slotsOf(middle) + ((address / 2 ** 21) & MASK)];
}

export function slotIn(directory: number, address: number): number {
  return slotsOf(directory) + ((address / PAGE_SIZE) & MASK);
}

export function readDevicePte(context: Context, address: number): number {
  const directory = findDirectory(context, address);
  return directory && i32[slotIn(directory, address)];
}

/** `slots` are those of the directory, or the root, that has the slot. */
export function setSlot(slots: number, slot: number, value: number): void {
  const marks = slots + DIRECTORY_SLOTS + ((slot - slots) >> 5);
  const bit = 1 << (slot - slots);
  i32[slot] = value;
  if (value === 0) i32[marks] &= ~bit;
  else i32[marks] |= bit;
}

/** The first slot from `slot` on that is not 0. With none before `end`, it is that or later. */
export function nextUsed(slots: number, slot: number, end: number): number {
  for (let index = slot - slots; slots + index < end; index = (index | 31) + 1) {
    const marks = i32[slots + DIRECTORY_SLOTS + (index >> 5)] >> index;
    if (marks !== 0) return slots + index + 31 - Math.clz32(marks & -marks);
  }
  return end;
}

/** Drops a use of a directory, and returns those that were unlinked as a result. */
function unuse(context: Context, directory: Directory): Directory[] {
  const unlinked: Directory[] = [];
  for (let current: Directory | null = directory; current && --current.uses === 0; current = current.parent) {
    setSlot(current.parent?.slots ?? context.root, current.link, 0);
    unlinked.push(current);
  }
  return unlinked;
}

/** Builds the path to the address and takes a use of its last directory. Null if there is no memory. */
export function enterOrCreate(context: Context, address: number): Directory | null {
  let directory: Directory | null = null;
  for (let level = ROOT_LEVEL; level > 0; level--) {
    const slots: number = directory ? directory.slots : context.root;
    const link = slots + ((address / SLOT_SPAN[level]) & MASK);
    if (i32[link] === 0) {
      const child = tryAllocate(Directory, level === ROOT_LEVEL || directory?.uses ? undefined : 0);
      // Only the first new level can fail, as the later ones may use the reserve: no empty directory is left linked.
      if (!child) return null;
      child.parent = directory;
      child.link = link;
      if (directory) directory.uses++;
      setSlot(slots, link, child.$ref);
    }
    directory = deref<Directory>(i32[link]);
  }
  (directory as Directory).uses++;
  return directory;
}

export interface Entered {
  directory: Directory;
  base: number;
}

function collect(slots: number, level: number, base: number, start: number, end: number, found: Entered[]): void {
  const span = SLOT_SPAN[level];
  const first = slots + (Math.min(DIRECTORY_SLOTS, Math.max(0, Math.floor((start - base) / span))) | 0);
  const last = slots + (Math.min(DIRECTORY_SLOTS, Math.max(0, Math.ceil((end - base) / span))) | 0);
  for (let slot = first; (slot = nextUsed(slots, slot, last)) < last; slot++) {
    const from = base + (slot - slots) * span;
    if (level > 1) collect(slotsOf(i32[slot]), level - 1, from, start, end, found);
    else found.push({ directory: deref<Directory>(i32[slot]), base: from });
  }
}

/** The last-level directories over the range. Holes cost nothing. */
export function directoriesIn(context: Context, start: number, end: number): Entered[] {
  const base = alignDown(start, HPAGE_SIZE);
  if (start >= 0 && start < end && end <= Math.min(base + HPAGE_SIZE, TASK_SIZE)) {
    const directory = findDirectory(context, start);
    return directory === 0 ? [] : [{ directory: deref<Directory>(directory), base }];
  }
  const found: Entered[] = [];
  collect(context.root, ROOT_LEVEL, 0, start, end, found);
  return found;
}

export function leave(context: Context, directory: Directory, retire: (directory: Struct) => void): void {
  rawLock(hardwareOf(context));
  const unlinked = unuse(context, directory);
  rawUnlock(hardwareOf(context));
  for (const emptied of unlinked) {
    hit(Path.directoryFreed);
    retire(emptied);
  }
}
