// Runs a study's cases in virtual time. Nothing here looks at the host's clock, and no row depends on another.
import { deriveSeed } from '../../shared/base/random.js';
import { type Case, DEFAULT_SECONDS, type Experiment, type Study } from '../studies/study.js';
import { Tally } from '../studies/tally.js';
import { byDriver, type Measurements, type Plan, type Round, Session } from './session.js';

const scaleOf = ({ milliseconds }: Plan): number => milliseconds / (1000 * DEFAULT_SECONDS);

/** The virtual milliseconds of one row in one repeat: the experiment's own, stretched as --duration is. */
export function simulatedTime({ simulated }: Experiment, plan: Plan): number {
  return Number((simulated * scaleOf(plan)).toPrecision(6));
}

/** A tally for each repeat, or nothing if the row was cut short. Every row meets the same seeds. */
async function simulateRow(session: Session, one: Case, milliseconds: number): Promise<Tally[]> {
  const { plan } = session;
  // A trial cannot be interrupted, so a long repeat is made of many.
  const trials = Math.ceil(scaleOf(plan));
  const tallies = Array.from({ length: plan.repeats }, () => new Tally());
  for (const [repeat, tally] of tallies.entries()) {
    if (session.isLive(one)) plan.onProgress?.(repeat + 1, `${one.series}, ${one.x}`);
    for (let trial = 0; trial < trials && session.isLive(one); trial++)
      await session.addTrial(tally, one, milliseconds / trials, deriveSeed(deriveSeed(plan.seed, repeat), trial));
  }
  return session.isLive(one) ? tallies : [];
}

export async function simulate(study: Study, experiments: Experiment[], plan: Plan): Promise<Measurements> {
  const session = new Session(study, plan);
  const times = new Map(experiments.flatMap((each) => each.cases.map((one) => [one, simulatedTime(each, plan)])));
  for (const { series, realOnly } of times.keys()) if (realOnly) session.dropped.set(series, realOnly);
  const rounds = Array.from({ length: plan.repeats }, (): Round => new Map());
  // One driver at a time, since each may need dozens of threads.
  for (const cases of byDriver([...times.keys()])) {
    if (plan.signal?.aborted) break;
    try {
      await session.open(cases);
      for (const one of cases)
        (await simulateRow(session, one, times.get(one)!)).forEach((tally, repeat) => rounds[repeat].set(one, tally));
    } finally {
      await session.close();
    }
  }
  return session.measurements(rounds);
}
