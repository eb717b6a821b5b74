// The machine's copy of what has been tried, and its notes of what it tries itself. Both last from run to run.
import { cpu } from '../actor/cpu.js';
import { i32, staticWords } from '../arena/arena.js';
import { isLateLabel } from '../arena/labels.js';
import { Limit, Region } from '../base/layout.js';
import { type Aim, applyNote, NOTE_WORDS, ONE_TRY, TRIES_WORDS, valueIn } from '../base/tries.js';

/** What an entry of the table is about. */
export const enum About {
  step = 1,
  /** A step, with the operation that was run inside it. */
  pair,
  mishap,
  /** The weight of all the steps of an operation. */
  weight,
}

const MOST_NOTES = 8192;
const MOST_AIMS = 12;

const enum Ledger {
  noteCount = Region.tries,
  notes,
  table = notes + MOST_NOTES * NOTE_WORDS,
}

const table = i32.subarray(Ledger.table, Ledger.table + TRIES_WORDS);
/** Each is a count, and then pairs. */
const taken = staticWords(1 + 2 * MOST_AIMS);
const given = staticWords(1 + 2 * MOST_AIMS);
/** How much that has seldom been tried the run has come by. */
const promise = staticWords(1);
/** For each actor, the kind of its operation, or of the first that it will run; 0 for the kernel's own actors. */
export const doing = staticWords(Limit.actors);

/** The first step of a line of the driver, never tried. Weights are whole numbers, to be kept in words. */
export const FULL_WEIGHT = 1 << 16;
export const MOST_WEIGHT = 2 ** 29;

export function loadTries(tries: Int32Array): void {
  table.set(tries);
  i32[Ledger.noteCount] = 0;
}

/** Since the table was loaded. */
export function notesTaken(): Int32Array {
  return i32.slice(Ledger.notes, Ledger.notes + NOTE_WORDS * i32[Ledger.noteCount]);
}

/** From here on the run takes most of these, as it comes to them, and fewer others. */
export function giveAims(aims: readonly Aim[]): void {
  i32[given] = Math.min(aims.length, MOST_AIMS);
  for (let i = 0; i < i32[given]; i++) i32.set(aims[i], given + 1 + 2 * i);
}

/** What the run has aimed at and come by since this was last called. */
export function collectAims(): { aims: Aim[]; promise: number } {
  const aims: Aim[] = [];
  for (let i = 0; i < Math.min(i32[taken], MOST_AIMS); i++) aims.push([i32[taken + 1 + 2 * i], i32[taken + 2 + 2 * i]]);
  const collected = { aims, promise: i32[promise] / FULL_WEIGHT };
  i32[taken] = i32[promise] = 0;
  return collected;
}

export function addPromise(weight: number): void {
  i32[promise] = Math.min(i32[promise] + weight, MOST_WEIGHT);
}

export function hasGivenAims(): boolean {
  return i32[given] > 0;
}

/** Says whether it was given, and strikes it off. */
export function spendGivenAim(place: number, aspect: number): boolean {
  for (let at = given + 1, end = at + 2 * i32[given]; at < end; at += 2) {
    if (i32[at] !== place || i32[at + 1] !== aspect) continue;
    i32.copyWithin(at, end - 2, end);
    i32[given]--;
    return true;
  }
  return false;
}

/** The driver's last line, and what is touched from there. Late classes are numbered by a pool's past, so they are one. */
export function placeOf(label: number): number {
  return (cpu.probe << 13) | (isLateLabel(label) ? 1 : label & 0x1fff);
}

/** `operation` and `rival` have 10 bits, `event` 5 and `repeat` 2. */
export function aspectOf(about: About, operation: number, event: number = 0, repeat: number = 0): number {
  return about | (operation << 3) | (event << 13) | (repeat << 18);
}

export function withRival(aspect: number, rival: number): number {
  return (aspect & ~7) | About.pair | (rival << 20);
}

export function known(place: number, aspect: number): number {
  return valueIn(table, place, aspect);
}

export function takeNote(place: number, aspect: number, sample: number = ONE_TRY): void {
  applyNote(table, place, aspect, sample);
  if (i32[Ledger.noteCount] === MOST_NOTES) return;
  const at = Ledger.notes + NOTE_WORDS * i32[Ledger.noteCount]++;
  i32[at] = place;
  i32[at + 1] = aspect;
  i32[at + 2] = sample;
}

export function takeAim(place: number, aspect: number): void {
  takeNote(place, aspect);
  const at = taken + 1 + 2 * (i32[taken]++ % MOST_AIMS);
  i32[at] = place;
  i32[at + 1] = aspect;
}
