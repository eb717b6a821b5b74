// One run of a generated program, with a report on each of its parts.
import { stepCount } from '../../shared/actor/clock.js';
import { f64, i32 } from '../../shared/arena/arena.js';
import { sumCounters } from '../../shared/base/counters.js';
import type { LockOrder } from '../../shared/base/lock-order.js';
import { COUNTER_NAMES, PATH_NAMES } from '../../shared/base/path-names.js';
import { scramble } from '../../shared/base/random.js';
import { orderCount, pairOfOrder, takenOrders } from '../../shared/lockdep/graph.js';
import { probesOfRun } from '../../shared/log/probes.js';
import type { Verdict } from '../../shared/log/report.js';
import { runMachine, type RunPlan } from '../../shared/machine.js';
import { setControlledFailureRate } from '../../shared/sched/inject.js';
import { collectAims, giveAims } from '../../shared/strategy/aims.js';
import { runInParts } from '../operations/interpreter.js';
import { keyOfOrder } from '../program/lessons.js';
import type { Program } from '../program/vocabulary.js';
import type { Part, PartReport, Signal } from '../search/batch.js';

export type PartSeen = Omit<PartReport, 'trial' | 'part'>;

const FIRST_PATH = COUNTER_NAMES.length - PATH_NAMES.length;

/** A pair is a number in this pool only, and a signal must mean the same in every pool. */
const orderSignals = new Map<number, Signal>();

function signalOfOrder(order: LockOrder): Signal {
  const hash = [...keyOfOrder(order)].reduce((sum, letter) => scramble(sum ^ letter.charCodeAt(0)), 0);
  return -COUNTER_NAMES.length - (hash >>> 3);
}

function signalOfPair(pair: number): Signal {
  if (!orderSignals.has(pair))
    for (const [one, order] of takenOrders()) if (!orderSignals.has(one)) orderSignals.set(one, signalOfOrder(order));
  return orderSignals.get(pair) as Signal;
}

/** `plan.failureRate` holds for the parts that may have failures. There is no report on a part that was not begun. */
export function runParts(program: Program, parts: Part[], plan: RunPlan): { verdict?: Verdict; seen: PartSeen[] } {
  const seen: PartSeen[] = [];
  const rateOf = ({ failures }: Part): number => (failures ? (plan.failureRate ?? 0) : 0);
  let [probes, orders, steps, counters] = [0, 0, 0, sumCounters(i32, f64)];

  function endPart(): void {
    const signals: Signal[] = [];
    for (const passed = probesOfRun(); probes < passed.length; probes++) signals.push(passed[probes]);
    for (; orders < orderCount(); orders++) signals.push(signalOfPair(pairOfOrder(orders)));
    const before = counters;
    counters = sumCounters(i32, f64);
    for (let path = FIRST_PATH; path < counters.length; path++) if (counters[path] > before[path]) signals.push(-path);
    seen.push({ signals, ...collectAims(), steps: stepCount() - steps });
    steps = stepCount();
  }

  const ends = parts.map(({ end }) => end);
  const verdict = runMachine({ ...plan, failureRate: rateOf(parts[0]) }, () =>
    runInParts(program, ends, (part) => {
      if (part > 0) endPart();
      setControlledFailureRate(rateOf(parts[part]));
      giveAims(parts[part].aims);
    }),
  );
  endPart();
  return { verdict, seen };
}
