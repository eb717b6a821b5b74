// What a run of an exhaustive search leaves for the leading thread: its forks, and the states that are done with.
import { i32, ledgerWords } from '../arena/arena.js';
import { type Budget, UNBOUNDED } from '../base/budget.js';
import { Limit, Region } from '../base/layout.js';

/** A decision at which the run could have gone another way, with all up to the next such. Actors are bits of masks. */
export const enum Fork {
  step,
  chosen,
  ready,
  /** The actor that could have gone on, or -1. To choose another is to pre-empt it. */
  current,
  /** Nothing from here on can happen unless each of these has run since any earlier fork. */
  needed,
  /** The chosen actor's count of chances to fail, before and after. */
  firstChance,
  endChance,
  firstAccess,
  state, // two words
  /** Equal where the same actor is about to take the same step on the same memory. */
  round = state + 2,
  WORDS = 16,
}

export const enum Ending {
  finished,
  /** It came to a state that has been explored. */
  known,
  /** It retried too often, by the machine's count. */
  looping,
  /** It went so long without progress that the fair tail took over. */
  stalled,
  /** It has too many forks, accesses or actors to note. */
  overflow,
}

export const enum Journal {
  forks,
  ending,
  /** For a known state: what the leading thread stored with it. */
  note,
  /** For a run that finished: its last state. */
  state, // two words
  WORDS = state + 2,
}

export const journal = ledgerWords(Journal.WORDS);

export const lastState = (): string => i32.subarray(journal + Journal.state, journal + Journal.WORDS).join();

export const forkAt = (index: number): number => Region.forks + index * Fork.WORDS;

const enum Entry {
  state, // two words
  /** The budget and the current actor, plus one so that 0 is an empty slot. */
  terms = state + 2,
  note,
  WORDS,
}

const SLOTS = 2 * Limit.states;
const slotAt = (index: number): number => Region.states + (index & (SLOTS - 1)) * Entry.WORDS;

/** The leading thread's. */
const usedSlots: number[] = [];

export function forgetStates(): void {
  for (const at of usedSlots) i32[at + Entry.terms] = 0;
  usedSlots.length = 0;
}

export const stateCount = (): number => usedSlots.length;

/** Says that every schedule within the budget has been run from this state. At most Limit.states may be stored. */
export function storeState(low: number, high: number, current: number, budget: Budget, note: number): void {
  let index = low;
  while (i32[slotAt(index) + Entry.terms] !== 0) index++;
  const at = slotAt(index);
  i32[at + Entry.state] = low;
  i32[at + Entry.state + 1] = high;
  i32[at + Entry.terms] = 1 + ((budget.preemptions << 14) | (budget.failures << 8) | (current + 1));
  i32[at + Entry.note] = note;
  usedSlots.push(at);
}

/** The note of an entry that covers all that the budget allows from here, or -1. */
export function findState(low: number, high: number, current: number, preemptions: number, failures: number): number {
  for (let index = low, at = slotAt(index); i32[at + Entry.terms] !== 0; at = slotAt(++index)) {
    if (i32[at + Entry.state] !== low || i32[at + Entry.state + 1] !== high) continue;
    const terms = i32[at + Entry.terms] - 1;
    // There, a switch to the actor that goes on for nothing here took one from the budget.
    const toll = (terms & 0xff) - 1 === current || (terms & 0xff) === 0 || terms >> 14 === UNBOUNDED ? 0 : 1;
    if ((terms >> 14) - toll >= preemptions && ((terms >> 8) & 0x3f) >= failures) return i32[at + Entry.note];
  }
  return -1;
}
