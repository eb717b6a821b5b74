// What a hunt has tried, as a hash table in plain words: the planner keeps one, and the machine gets a copy for each
// batch. Keys are compared whole, so nothing depends on how probes and labels happen to be numbered.

/** Where a run pre-empted an actor or made it fail, in terms that hold for any program. */
export type Aim = [place: number, aspect: number];

const SLOTS = 1 << 15;
/** Past this it starts afresh, which bounds it, and lets a long hunt go round again. */
const MOST_ENTRIES = SLOTS * 0.7;

const enum Slot {
  place,
  /** Never 0 in a slot that is in use. */
  aspect,
  value,
  WORDS,
}

const ENTRIES = SLOTS * Slot.WORDS;
export const TRIES_WORDS = ENTRIES + 1;
/** A note is a place, an aspect and a sample. */
export const NOTE_WORDS = 3;
/** The sample of a note that counts one try. Any other is a measure to follow. */
export const ONE_TRY = -1;

function slotOf(table: Int32Array, place: number, aspect: number): number {
  let slot = Math.imul(Math.imul(place, 0x9e3779b1) ^ aspect, 0x85ebca6b) >>> 17;
  for (; ; slot = (slot + 1) & (SLOTS - 1)) {
    const at = slot * Slot.WORDS;
    const there = table[at + Slot.aspect];
    if (there === 0 || (there === aspect && table[at + Slot.place] === place)) return at;
  }
}

export function valueIn(table: Int32Array, place: number, aspect: number): number {
  return table[slotOf(table, place, aspect) + Slot.value];
}

export function applyNote(table: Int32Array, place: number, aspect: number, sample: number): void {
  if (table[ENTRIES] >= MOST_ENTRIES) table.fill(0);
  const at = slotOf(table, place, aspect);
  if (table[at + Slot.aspect] === 0) table[ENTRIES]++;
  table[at + Slot.place] = place;
  table[at + Slot.aspect] = aspect;
  const value = table[at + Slot.value];
  // A measure rises fast and falls slowly, so it stays near the larger samples.
  table[at + Slot.value] += sample === ONE_TRY ? 1 : (sample - value) >> (sample > value ? 1 : 3);
}

export function applyNotes(table: Int32Array, notes: Int32Array): void {
  for (let at = 0; at < notes.length; at += NOTE_WORDS) applyNote(table, notes[at], notes[at + 1], notes[at + 2]);
}
