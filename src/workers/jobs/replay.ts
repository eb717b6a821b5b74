import type * as Crypto from 'node:crypto';
import { createRequire } from 'node:module';
import type { Finding } from '../../shared/base/finding.js';
import { Limit } from '../../shared/base/layout.js';
import type { Link } from '../../shared/base/lock-order.js';
import { takenOrders } from '../../shared/lockdep/graph.js';
import type { Verdict } from '../../shared/log/report.js';
import { traceLength } from '../../shared/log/trace.js';
import { runMachine, type RunPlan } from '../../shared/machine.js';
import { recordedSchedule, type Schedule } from '../../shared/sched/schedule.js';
import { placeIn, type Run } from '../program/lessons.js';
import { controlledSettings, runSubject } from './common.js';
import { describeTrace, toFinding, type Trace } from './describe.js';
import type { Across } from '../search/catch.js';

export interface TracedRun extends Trace {
  finding?: Finding;
  /** What was really done, which differs from the script where that no longer fits. */
  schedule: Schedule;
  /** How many earlier events the log has lost. */
  lost: number;
  /** Of every event but for its source line, so it does not depend on where files are. */
  digest: string;
}

export function play({ program, machine, schedule }: Run, trap?: RunPlan['trap']): Verdict | undefined {
  const plan = { settings: controlledSettings(machine, true), seed: 0, script: schedule, trap };
  return runMachine(plan, () => runSubject(program));
}

/** If the runs still take every order of the cycle between them, the last runs again, up to the step that closes it. */
function playAcross(last: Run, { classes, earlier }: Across): Verdict | undefined {
  const links = new Map<number, Link>();
  let closing: { pair: number; place: number } | undefined;
  let verdict: Verdict | undefined;
  for (const run of [...earlier, last]) {
    verdict = play(run);
    for (const [pair, order] of takenOrders()) {
      const place = placeIn(classes, order);
      if (place < 0) continue;
      links.set(place, { ...order, earlier: run !== last });
      if (run !== last || order.actor === undefined || links.size < classes.length) continue;
      closing = { pair, place };
      break;
    }
  }
  if (!closing) return verdict;
  const { pair, place } = closing;
  return play(last, { pair, cycle: classes.map((_, i) => links.get((place + 1 + i) % classes.length) as Link) });
}

export function replay({ across, ...run }: Run & { across?: Across }): TracedRun {
  const verdict = across ? playAcross(run, across) : play(run);
  const trace = describeTrace();
  // Only here, or every thread would load it.
  const hash = (createRequire(import.meta.url)('node:crypto') as typeof Crypto).createHash('sha256');
  for (const { step, actor, text } of trace.events) hash.update(`${step} ${actor} ${text}\n`);
  return {
    finding: verdict && toFinding(verdict),
    schedule: recordedSchedule(),
    ...trace,
    lost: Math.max(0, traceLength() - Limit.traceEvents),
    digest: hash.digest('hex').slice(0, 16),
  };
}
