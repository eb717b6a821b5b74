// Virtual time: each actor has a clock and a core of its own, and pays for what it does. Only one actor runs at a time
// (sched/virtual.ts), so all that is here is plain memory.
import { workerData } from 'node:worker_threads';
import { f64, i32, ledgerWords } from '../arena/arena.js';
import { COST_NAMES, type CostName, type Costs, SCATTER } from '../base/costs.js';
import { Limit, Region } from '../base/layout.js';
import { Path } from '../base/path-names.js';
import { Random, scramble } from '../base/random.js';
import { cpu } from './cpu.js';

/** Fixed for the life of a pool, so that V8 compiles every hook out of the other pools' code. */
export const VIRTUAL: boolean = (workerData as { virtual?: boolean } | null)?.virtual === true;

/** Who last wrote a lock's word, and when its cache line got there. */
const enum Line {
  word,
  owner,
  arrival, // two words
  WORDS = 4,
  COUNT = 4096,
}

/** A virtual run records no schedule, so that room is free. Each time below is in microseconds. */
const lines: number = Region.schedule;
const clocks = (lines + Line.COUNT * Line.WORDS) >> 1;
/** Until when each actor counts as contending for a lock. */
const contentions = clocks + Limit.actors;
const prices = contentions + Limit.actors;
const scatter = new Random(0, i32, ledgerWords(1));

/** Where each cost is kept. */
export const Price = Object.fromEntries(COST_NAMES.map((name, i) => [name, prices + i])) as Record<CostName, number>;

export function resetClocks(costs: Costs, seed: number): void {
  i32.fill(0, lines, 2 * prices);
  for (const name of COST_NAMES) f64[Price[name]] = costs[name] / 1000;
  scatter.reseed(seed);
}

export const clockOf = (id: number): number => f64[clocks + id];
export const isContending = (): boolean => clockOf(cpu.id) < f64[contentions + cpu.id];

/** For a while, the actor gets no slack at its locks. */
export function expectContention(id: number): void {
  f64[contentions + id] = clockOf(cpu.id) + f64[Price.slack];
}

/** A clock never goes back. */
export function moveClockTo(id: number, time: number): void {
  if (time > f64[clocks + id]) f64[clocks + id] = time;
}

/** What one step at this price takes. */
export function drawCost(price: number): number {
  return f64[price] * (1 + SCATTER * (2 * scatter.next() - 1));
}

export function charge(price: number, times: number = 1): void {
  f64[clocks + cpu.id] += times * drawCost(price);
}

/** For the work that the machine counts, but that has no scheduling point of its own. */
export function chargePath(path: Path): void {
  if (path === Path.ops) charge(Price.operation);
  else if (path === Path.callbacks) charge(Price.call);
  else if (path === Path.deviceFault) charge(Price['device-fault']);
}

/** Before a write to a lock's word. A line that is new, or that has fallen out of the table, comes for nothing. */
export function takeLine(word: number): void {
  const line = lines + (scramble(word) % Line.COUNT) * Line.WORDS;
  const arrival = (line + Line.arrival) >> 1;
  const owner = i32[line + Line.owner];
  if (i32[line + Line.word] === word && owner !== cpu.id) {
    moveClockTo(cpu.id, f64[arrival]);
    charge(Price.transfer);
    expectContention(cpu.id);
    expectContention(owner);
  }
  i32[line + Line.word] = word;
  i32[line + Line.owner] = cpu.id;
  f64[arrival] = clockOf(cpu.id);
}
