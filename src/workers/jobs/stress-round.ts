// One round of stress: its actors, and their load.
import { cpu } from '../../shared/actor/cpu.js';
import { throwIfHalted } from '../../shared/actor/halt.js';
import { WaitMode } from '../../shared/actor/waits.js';
import { i32, staticWords } from '../../shared/arena/arena.js';
import { label } from '../../shared/arena/labels.js';
import { Board } from '../../shared/arena/text.js';
import { Actor } from '../../shared/base/layout.js';
import { Random } from '../../shared/base/random.js';
import { deref } from '../../shared/memory/views.js';
import { defineRole, join, spawn } from '../../shared/sched/actors.js';
import { callInEveryDelay, endRests } from '../../shared/sched/jitter.js';
import { msleep, usleep } from '../../shared/sync/time.js';
import { waitUntil, wakeWaiters } from '../../shared/sync/wait-queue.js';
import { runOps } from '../operations/interpreter.js';
import { type Process, withFirstProcess } from '../operations/process.js';
import type { Op } from '../program/vocabulary.js';
import { Generator } from '../workload/generator.js';
import type { Mix } from '../workload/mix.js';
import { type Rota, shiftsOf } from './rota.js';

export interface Round {
  mix: Mix;
  rota: Rota;
}

const ENDING_MS = 4;
const KSWAPD_PAUSE_MICROSECONDS = 300;
const AFTERLIFE_PAUSE_MICROSECONDS = 100;

const roundBoard = new Board<Round>(1 << 16);
const group = staticWords(1);
const roundOver = staticWords(1);
/** Counts the actors that have started, and main once it has mapped the memory. */
const arrived = staticWords(3);
const arrivals = arrived + 1;
const expected = arrived + 2;
const START = label('the other threads to start');

function startTogether(): void {
  if (Atomics.add(i32, arrived, 1) + 1 === i32[expected]) wakeWaiters(arrivals);
  waitUntil(arrivals, START, () => Atomics.load(i32, arrived) === i32[expected], { mode: WaitMode.idle });
}

function defineLoad(
  name: string,
  placeOf: (ordinal: number, rota: Rota) => number,
  next: (generator: Generator, ordinal: number) => Op[],
): number {
  return defineRole(name, (ordinal, reference) => {
    const { mix, rota } = roundBoard.read();
    const generator = new Generator(mix, new Random(cpu.random.below(2 ** 32)));
    const mayWork = shiftsOf(rota, placeOf(ordinal, rota));
    const process = deref<Process>(reference);
    startTogether();
    while (Atomics.load(i32, roundOver) === 0) {
      // Resting reaches no scheduling point. Nor do operations on a process that is gone, which are too quick to be
      // worth counting many of.
      throwIfHalted();
      i32[cpu.at + Actor.heartbeat]++;
      if (Atomics.load(i32, process.terminated) !== 0) usleep(AFTERLIFE_PAUSE_MICROSECONDS);
      if (mayWork()) runOps(process, next(generator, ordinal));
    }
  });
}

const CPU_ACTOR = defineLoad(
  'cpu',
  (ordinal) => ordinal,
  (generator) => generator.cpu(),
);
// Mostly its own device, but two actors in one mirror is where many races are.
const GPU_ACTOR = defineLoad(
  'gpu',
  (dev, { cpus }) => cpus + dev,
  (generator, dev) => generator.device(cpu.random.chance(0.7) ? dev : generator.anyDevice()),
);
// It mostly sleeps, so it shares the first device's seat.
const KSWAPD = defineLoad(
  'kswapd',
  (_, { cpus }) => cpus,
  (generator) => {
    usleep(KSWAPD_PAUSE_MICROSECONDS);
    return generator.kernel();
  },
);

/** `length` gives its milliseconds, and is asked once all its threads have started. */
export function runRound(round: Round, random: Random, length: () => number): void {
  const { mix, rota } = round;
  roundBoard.post(round);
  if (rota.seats === 1) callInEveryDelay();
  withFirstProcess((process) => {
    const generator = new Generator(mix, random);
    const hasKswapd = generator.kernel().length > 0;
    i32[expected] = 1 + rota.cpus + rota.gpus + Number(hasKswapd);
    // In this order, the first CPU and the first device have the same threads in every round.
    for (let i = 0; i < Math.max(rota.cpus, rota.gpus); i++) {
      if (i < rota.cpus) spawn(CPU_ACTOR, i, process.$ref, group);
      if (i < rota.gpus) spawn(GPU_ACTOR, i, process.$ref, group);
    }
    if (hasKswapd) spawn(KSWAPD, -1, process.$ref, group);
    // Only now, as it may start the handler of userfaults, which would take one of those threads.
    runOps(process, generator.setup());
    startTogether();
    msleep(Math.max(1, length()));
    for (let i = 0; i < ENDING_MS && (generator.has('oom') || generator.has('exit')); i++) {
      runOps(process, generator.ending());
      msleep(1);
      if (Atomics.load(i32, process.terminated) !== 0) break;
    }
    Atomics.store(i32, roundOver, 1);
    endRests();
    join(group);
    runOps(process, generator.sweep('read'));
  });
}
