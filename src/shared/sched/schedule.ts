// The decisions of a controlled run: those being made, and those of an earlier run to be followed.
import { i32, staticWords } from '../arena/arena.js';
import { Limit, Region } from '../base/layout.js';

/** Everything that makes one controlled run differ from another. */
export interface Schedule {
  /** Who ran, for how many steps. */
  turns: [actor: number, steps: number][];
  /** The nth chance of failing that an actor met, where it did fail. */
  failures: [actor: number, chance: number][];
}

const FAILURES = Limit.turns * 2 + 1024;

const enum Count {
  turns,
  failures,
  scriptTurns,
  scriptFailures,
  cursor,
  taken,
}

const counts = staticWords(6);

export function recordDecision(actor: number): void {
  const end = Region.schedule + 2 * i32[counts + Count.turns];
  if (end > (Region.schedule as number) && i32[end - 2] === actor) {
    i32[end - 1]++;
    return;
  }
  i32[end] = actor;
  i32[end + 1] = 1;
  i32[counts + Count.turns]++;
}

export function recordFailure(actor: number, chance: number): void {
  i32.set([actor, chance], Region.schedule + FAILURES + 2 * i32[counts + Count.failures]++);
}

export function failureCount(): number {
  return i32[counts + Count.failures];
}

export function scheduleIsFull(): boolean {
  return i32[counts + Count.turns] >= Limit.turns - 256;
}

function readPairs(at: number, count: number): [number, number][] {
  return Array.from({ length: count }, (_, i) => [i32[at + 2 * i], i32[at + 2 * i + 1]]);
}

export function recordedSchedule(): Schedule {
  return {
    turns: readPairs(Region.schedule, i32[counts + Count.turns]),
    failures: readPairs(Region.schedule + FAILURES, failureCount()),
  };
}

function writePairs(at: number, pairs: readonly [number, number][]): void {
  for (let i = 0; i < pairs.length; i++) {
    i32[at + 2 * i] = pairs[i][0];
    i32[at + 2 * i + 1] = pairs[i][1];
  }
}

export function loadScript({ turns, failures }: Schedule): void {
  writePairs(Region.script, turns);
  writePairs(Region.script + FAILURES, failures);
  i32[counts + Count.scriptTurns] = turns.length;
  i32[counts + Count.scriptFailures] = failures.length;
}

export function hasScript(): boolean {
  return i32[counts + Count.cursor] < i32[counts + Count.scriptTurns];
}

/** Takes the script's next step. Turns of actors that cannot run are passed over. Returns -1 at the end. */
export function nextScripted(canRun: (actor: number) => boolean): number {
  for (; i32[counts + Count.cursor] < i32[counts + Count.scriptTurns]; i32[counts + Count.cursor]++) {
    const at = Region.script + 2 * i32[counts + Count.cursor];
    if (i32[counts + Count.taken]++ < i32[at + 1] && canRun(i32[at])) return i32[at];
    i32[counts + Count.taken] = 0;
  }
  return -1;
}

export function scriptFails(actor: number, chance: number): boolean {
  for (let i = 0; i < i32[counts + Count.scriptFailures]; i++) {
    const at = Region.script + FAILURES + 2 * i;
    if (i32[at] === actor && i32[at + 1] === chance) return true;
  }
  return false;
}
