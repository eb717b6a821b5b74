// One run of an exhaustive search. It follows its script, then pre-empts nobody, and notes each fork from the script's
// last on. It ends where it comes to a state that the search has been through.
import { CLOCK } from '../actor/clock.js';
import { cpu } from '../actor/cpu.js';
import { abandonRun } from '../actor/halt.js';
import { Held } from '../actor/holds.js';
import { i32, ledgerWords } from '../arena/arena.js';
import { type Budget, MAX_RETRIES } from '../base/budget.js';
import { Actor, actorAt, ActorState, Control, Limit } from '../base/layout.js';
import { scramble } from '../base/random.js';
import { hitsBy, Path } from '../log/paths.js';
import { isReady, ready } from '../strategy/strategy.js';
import { Ending, findState, Fork, forkAt, Journal, journal } from '../watch/journal.js';
import {
  accessCount,
  cutAccessList,
  foreignMemory,
  giveStepTo,
  learn,
  memoryHash,
  memoryHashWithout,
  mindOf,
  stir,
  Watch,
  watching,
} from '../watch/state.js';
import { totalProgress } from './progress.js';
import { hasScript, nextScripted, recordDecision } from './schedule.js';

export interface ExhaustivePlan {
  /** The step of the first fork to note; 0 is the start of the run. */
  from: number;
  /** What is left after that fork. */
  budget: Budget;
}

const enum Run {
  isOn,
  from,
  preemptions,
  failures,
  /** The threads that main has joined since it last ran alone. */
  joined,
  /** Threads have just been started, and none has a claim to go first. */
  isStarting,
  /** Progress when it last changed, and the retries until then. */
  progress,
  retries,
  key, // two words
  WORDS = key + 2,
}

const run = ledgerWords(Run.WORDS);
const MAX_ACTORS = 30;
/** Each comes once in every round of one of the machine's loops. */
const RETRIES = [Path.seqRetry, Path.rangeFaultBusy, Path.deviceFault, Path.busyRetries];

export const isExhaustive = (): boolean => i32[run + Run.isOn] !== 0;
const lastFork = (): number => forkAt(i32[journal + Journal.forks] - 1);
const chancesOf = (id: number): number => i32[actorAt(id) + Actor.chances];
const stateOf = (id: number): ActorState => i32[actorAt(id) + Actor.state];

export function beginExhaustiveRun({ from, budget }: ExhaustivePlan): void {
  i32.set([1, from, budget.preemptions, budget.failures, 0, 0, 0, totalRetries()], run);
  i32[watching] = Watch.hashing;
  giveStepTo(0);
  if (from === 0) noteFork(0, 0, 1, 0);
}

export function endJournal(ending: Ending): void {
  if (i32[watching] === (Watch.off as number)) return;
  closeFork();
  i32[journal + Journal.ending] = i32[accessCount] === (Limit.accesses as number) ? Ending.overflow : ending;
  i32[watching] = Watch.off;
  if (ending !== Ending.finished) return;
  hashState();
  i32.copyWithin(journal + Journal.state, run + Run.key, run + Run.key + 2);
}

export function noteJoin(group: number): void {
  if (!isExhaustive() || cpu.id !== 0) return;
  for (let id = i32[Control.actorCount] - 1; id > 0; id--)
    if (i32[actorAt(id) + Actor.group] === group) i32[run + Run.joined] |= 1 << id;
}

export function noteThreadsStarted(): void {
  i32[run + Run.isStarting] = 1;
}

export function noteSpawn(id: number): void {
  i32[run + Run.joined] &= ~(1 << id);
  if (id >= MAX_ACTORS) endJournal(Ending.overflow);
}

function closeFork(): void {
  if (i32[journal + Journal.forks] > 0) i32[lastFork() + Fork.endChance] = chancesOf(i32[lastFork() + Fork.chosen]);
}

/** What an opaque function may have changed in the actor that is not in memory. */
function learnOwnState(): void {
  learn(cpu.failAllocation, cpu.reclaims);
  learn(cpu.atomicDepth + (cpu.rcuDepth << 8), Number(cpu.userfaultFailed) + 2 * Number(cpu.inReclaim));
}

function hashState(): void {
  const key = run + Run.key;
  i32[key] = i32[memoryHash];
  i32[key + 1] = i32[memoryHash + 1];
  for (let id = i32[Control.actorCount] - 1; id >= 0; id--) {
    const at = actorAt(id);
    stir(key, i32[mindOf(id)], i32[mindOf(id) + 1]);
    if (stateOf(id) > ActorState.runnable) {
      stir(key, i32[at + Actor.waitWord], i32[at + Actor.killable]);
      stir(key, i32[at + Actor.deadline], i32[at + Actor.deadline + 1]);
    }
    for (let i = i32[at + Actor.depth] - 1, held = at + Actor.held; i >= 0; i--, held += Held.WORDS)
      stir(key, i32[held + Held.object], i32[held + Held.mode]);
  }
}

function noteFork(step: number, chosen: number, count: number, current: number): void {
  closeFork();
  const at = forkAt(i32[journal + Journal.forks]++);
  let mask = step === 0 ? 1 : 0;
  for (let i = 0; i < count && step > 0; i++) mask |= 1 << ready[i];
  i32[at + Fork.step] = step;
  i32[at + Fork.chosen] = chosen;
  i32[at + Fork.ready] = mask;
  i32[at + Fork.current] = current;
  i32[at + Fork.needed] = count > 1 ? 0 : mask | (chosen === 0 ? i32[run + Run.joined] : 0);
  i32[at + Fork.firstChance] = chancesOf(chosen);
  i32[at + Fork.firstAccess] = cutAccessList();
  i32[at + Fork.state] = i32[run + Run.key];
  i32[at + Fork.state + 1] = i32[run + Run.key + 1];
  i32[at + Fork.round] =
    memoryHashWithout(CLOCK, foreignMemory) ^ scramble(i32[actorAt(chosen) + Actor.key] * Limit.actors + chosen);
  i32[watching] = Watch.listing;
}

function totalRetries(): number {
  let total = 0;
  for (let id = Math.max(i32[Control.threadsWanted], 1) - 1; id >= 0; id--)
    for (const path of RETRIES) total += hitsBy(id, path);
  return total | 0;
}

function hasRetriedTooOften(): boolean {
  const progress = totalProgress();
  if (progress === i32[run + Run.progress]) return ((totalRetries() - i32[run + Run.retries]) | 0) > MAX_RETRIES;
  i32[run + Run.progress] = progress;
  i32[run + Run.retries] = totalRetries();
  return false;
}

/** Where only the last actor can go on, and met no chance to fail, nothing forks. */
function isFork(count: number, current: number): boolean {
  if (count > 1 || current < 0 || (current === 0 && i32[run + Run.joined] !== 0)) return true;
  return chancesOf(current) !== i32[lastFork() + Fork.firstChance];
}

function observe(step: number, chosen: number, count: number, current: number): void {
  const from = i32[run + Run.from];
  if (hasRetriedTooOften() && step > from) return endJournal(Ending.looping);
  if (step < from || (step > from && !isFork(count, current))) return;
  if (i32[journal + Journal.forks] === (Limit.forks as number)) return endJournal(Ending.overflow);
  hashState();
  const [low, high] = [i32[run + Run.key], i32[run + Run.key + 1]];
  const note = step > from ? findState(low, high, current, i32[run + Run.preemptions], i32[run + Run.failures]) : -1;
  if (note < 0) return noteFork(step, chosen, count, current);
  i32[journal + Journal.note] = note;
  endJournal(Ending.known);
  abandonRun();
}

/** One that waits only for time comes last, so that a loop which sleeps and polls lets the others run. */
function firstAwake(count: number): number {
  for (let i = 0; i < count; i++) if (stateOf(ready[i]) === ActorState.runnable) return ready[i];
  return ready[0];
}

export function chooseExhaustively(step: number, count: number, mayGoOn: boolean): number {
  let next = hasScript() ? nextScripted((actor) => isReady(actor, count)) : -1;
  if (next < 0) next = mayGoOn ? cpu.id : firstAwake(count);
  recordDecision(next);
  if (i32[watching] === (Watch.off as number)) return next;
  learnOwnState();
  observe(step, next, count, mayGoOn && i32[run + Run.isStarting] === 0 ? cpu.id : -1);
  i32[run + Run.isStarting] = 0;
  if (count === 1 && next === 0) i32[run + Run.joined] = 0;
  giveStepTo(next);
  return next;
}
