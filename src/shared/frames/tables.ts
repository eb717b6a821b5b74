// Four-level radix tables, for CPU page tables and for page caches.
// Each level has a pool of its own, so a walker that holds no lock may find a stale table but never a non-table.
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { f64, i32, staticWords } from '../arena/arena.js';
import { lockLabel } from '../arena/labels.js';
import { Region } from '../base/layout.js';
import { alignDown, HPAGE_SIZE, PAGE_SIZE } from '../base/page.js';
import { Lock } from '../sync/lock.js';
import { clearFresh, firstNonZero } from '../watch/state.js';

/** A last-level table. It starts with its spinlock, which guards all but `owner` and `base`. */
export const enum Leaf {
  owner = Lock.state + 1,
  shape,
  /** Waited on until a migration entry goes away. */
  migrationWait,
  base, // two words
  entries = 16,
  /** From an entry to the value that the value checker expects its page to hold. */
  EXPECTED = 512,
  WORDS = entries + 1024,
}

/** A huge mapping is a table whose 512 entries change together, so that splitting it only changes the shape. */
export const enum Shape {
  /** No table yet as Linux sees it: the PMD is empty. */
  vacant,
  ptes,
  huge,
}

export const SLOTS = 512;
const ROOT_LEVEL = 3;
/** Bytes that one slot covers, at each level. */
const SLOT_SPAN = [PAGE_SIZE, HPAGE_SIZE, 2 ** 30, 2 ** 39];
const PTL = lockLabel('page_table_lock');
/** The word before a table links it on its free list. */
const PADDING = 16;

const poolLock = staticWords(7);
// Guarded by poolLock.
const wordsUsed = poolLock + 1;
const inUse = poolLock + 2;
const freeLists = poolLock + 3;

function allocateTable(level: number): number {
  const words = level === 0 ? Leaf.WORDS : SLOTS;
  rawLock(poolLock);
  let table = i32[freeLists + level];
  if (table !== 0) {
    i32[freeLists + level] = i32[table - 1];
  } else if (Region.tables + i32[wordsUsed] + PADDING + words <= (Region.frames as number)) {
    table = Region.tables + i32[wordsUsed] + PADDING;
    i32[wordsUsed] += PADDING + words;
  }
  if (table !== 0) i32[inUse]++;
  rawUnlock(poolLock);
  if (table !== 0) clearFresh(table, table + words);
  return table;
}

function freeTable(table: number, level: number): void {
  if (level === 0) Atomics.store(i32, table + Leaf.owner, 0);
  rawLock(poolLock);
  i32[table - 1] = i32[freeLists + level];
  i32[freeLists + level] = table;
  i32[inUse]--;
  rawUnlock(poolLock);
}

export function tablesInUse(): number {
  return i32[inUse];
}

/** Returns 0 when there is no room. */
export function allocateRoot(): number {
  return allocateTable(ROOT_LEVEL);
}

export function indexOf(address: number): number {
  return (address / PAGE_SIZE) & (SLOTS - 1);
}

export function entryAt(leaf: number, address: number): number {
  return leaf + Leaf.entries + indexOf(address);
}

export function entriesOf(leaf: number): Int32Array {
  return i32.subarray(leaf + Leaf.entries, leaf + Leaf.entries + SLOTS);
}

export function baseOf(leaf: number): number {
  return f64[(leaf + Leaf.base) >> 1];
}

export function addressAt(leaf: number, entry: number): number {
  return baseOf(leaf) + (entry - leaf - Leaf.entries) * PAGE_SIZE;
}

export function shapeOf(leaf: number): Shape {
  return i32[leaf + Leaf.shape];
}

/** The leaf's first entry at or after `start`. */
export function firstEntry(leaf: number, start: number): number {
  return leaf + Leaf.entries + (Math.max(0, (start - baseOf(leaf)) / PAGE_SIZE) | 0);
}

/** Just past the leaf's last entry before `end`. */
export function endEntry(leaf: number, end: number): number {
  return leaf + Leaf.entries + (Math.min(SLOTS, (end - baseOf(leaf)) / PAGE_SIZE) | 0);
}

export function findLeaf(root: number, address: number): number {
  const upper = i32[root + ((address / 2 ** 39) & (SLOTS - 1))];
  if (upper === 0) return 0;
  const middle = i32[upper + ((address / 2 ** 30) & (SLOTS - 1))];
  return middle === 0 ? 0 : i32[middle + ((address / 2 ** 21) & (SLOTS - 1))];
}

function buildPath(root: number, address: number, owner: number): number {
  let table = root;
  for (let level = ROOT_LEVEL; level > 0; level--) {
    const slot = table + ((address / SLOT_SPAN[level]) & (SLOTS - 1));
    if (Atomics.load(i32, slot) === 0) {
      const child = allocateTable(level - 1);
      if (child === 0) return 0;
      if (level === 1) {
        i32[child + Lock.label] = PTL;
        i32[child + Leaf.owner] = owner;
        f64[(child + Leaf.base) >> 1] = alignDown(address, HPAGE_SIZE);
      }
      if (Atomics.compareExchange(i32, slot, 0, child) !== 0) freeTable(child, level - 1);
    }
    table = Atomics.load(i32, slot);
  }
  return table;
}

/** Returns 0 when there is no room for it. */
export function ensureLeaf(root: number, address: number, owner: number): number {
  return findLeaf(root, address) || buildPath(root, address, owner);
}

const nextInUse = (table: number, slot: number, end: number): number => firstNonZero(table + slot, table + end) - table;

type Visit = (table: number, base: number) => void;

/** Visits the tables of level `goal` that overlap the range, in order. */
function descend(
  table: number,
  level: number,
  base: number,
  start: number,
  end: number,
  goal: number,
  visit: Visit,
): void {
  const span = SLOT_SPAN[level];
  const last = Math.min(SLOTS, Math.ceil((end - base) / span));
  for (let i = Math.max(0, Math.floor((start - base) / span)); (i = nextInUse(table, i, last)) < last; i++) {
    const child = i32[table + i];
    if (child === 0) continue;
    if (level === goal + 1) visit(child, base + i * span);
    else descend(child, level - 1, base + i * span, start, end, goal, visit);
  }
}

/** The leaves that overlap the range, in order. Holes cost nothing. */
export function leavesIn(root: number, start: number, end: number): number[] {
  if (end - alignDown(start, HPAGE_SIZE) <= HPAGE_SIZE && start < end) {
    const leaf = findLeaf(root, start);
    return leaf === 0 ? [] : [leaf];
  }
  const leaves: number[] = [];
  descend(root, ROOT_LEVEL, 0, start, end, 0, (leaf) => leaves.push(leaf));
  return leaves;
}

/** The range's first address in each GiB that has a table of PMDs. Where there is none, Linux often tells no notifier. */
export function pmdTablesIn(root: number, start: number, end: number): number[] {
  const addresses: number[] = [];
  descend(root, ROOT_LEVEL, 0, start, end, 1, (_, base) => addresses.push(Math.max(base, start)));
  return addresses;
}

export function hasPmdTable(root: number, address: number): boolean {
  return pmdTablesIn(root, address, address + 1).length > 0;
}

type InUse = (start: number, end: number) => boolean;

function prune(table: number, level: number, base: number, start: number, end: number, needed: InUse): void {
  const span = SLOT_SPAN[level];
  const last = Math.min(SLOTS, Math.ceil((end - base) / span));
  for (let i = Math.max(0, Math.floor((start - base) / span)); (i = nextInUse(table, i, last)) < last; i++) {
    const child = i32[table + i];
    if (child === 0) continue;
    const from = base + i * span;
    const keep = needed(from, from + span);
    if (level > 1) prune(child, level - 1, from, keep ? start : from, keep ? end : from + span, needed);
    if (keep) continue;
    Atomics.store(i32, table + i, 0);
    freeTable(child, level - 1);
  }
}

/** Frees the tables over the range that cover nothing `needed`. Their entries must be gone. */
export function freeTables(root: number, start: number, end: number, needed: InUse): void {
  prune(root, ROOT_LEVEL, 0, start, end, needed);
}

export function freeRoot(root: number): void {
  freeTables(root, 0, Infinity, () => false);
  freeTable(root, ROOT_LEVEL);
}
