// Runs a study's cases in real time, in rounds. Within a round they take turns, so a change in the host's speed hits
// all alike.
import { Bench } from 'tinybench';
import { deriveSeed } from '../../shared/base/random.js';
import type { Case, Study } from '../studies/study.js';
import { Tally } from '../studies/tally.js';
import { byDriver, type Measurements, type Plan, type Round, Session } from './session.js';

/** A trial keeps every time that it takes, and cannot be interrupted, so a long repeat is made of many. */
const LONGEST_TRIAL_MS = 200;
const SHORTEST_TRIAL_MS = 2;
/** The warm-up is this share of a repeat. */
const WARM_UP = 0.7;

class TimedSession extends Session {
  private trials = 0;

  async round(all: Case[], repeat: number, milliseconds: number): Promise<Round> {
    const round: Round = new Map();
    const cases = all.filter((one) => this.isLive(one));
    const end = performance.now() + milliseconds;
    for (const [i, one] of cases.entries()) {
      if (!this.isLive(one)) continue;
      this.plan.onProgress?.(repeat, one.series);
      // A case that overran takes from the later ones, but never more than half of their share.
      const time = Math.max((end - performance.now()) / (cases.length - i), milliseconds / cases.length / 2);
      const tally = await this.repeat(one, Math.max(time, SHORTEST_TRIAL_MS));
      if (tally.trials > 0) round.set(one, tally);
    }
    return round;
  }

  private async repeat(one: Case, time: number): Promise<Tally> {
    const tally = new Tally();
    const end = performance.now() + time;
    const stop = new AbortController();
    const bench = new Bench({ time, iterations: 1, warmup: false, throws: true, signal: stop.signal });
    const task = async (): Promise<void> => {
      const milliseconds = Math.min(LONGEST_TRIAL_MS, Math.max(SHORTEST_TRIAL_MS, end - performance.now()));
      await this.addTrial(tally, one, milliseconds, deriveSeed(this.plan.seed, this.trials++));
      if (!this.isLive(one)) stop.abort();
    };
    await bench.add(one.series, task, { async: true }).run();
    return tally;
  }
}

export async function measure(study: Study, cases: Case[], plan: Plan): Promise<Measurements> {
  const end = performance.now() + plan.milliseconds;
  const session = new TimedSession(study, plan);
  const rounds: Round[] = [];
  try {
    for (const own of byDriver(cases)) await session.open(own);
    const left = end - performance.now();
    if (left > 0) await session.round(cases, 0, (left * WARM_UP) / (plan.repeats + WARM_UP));
    while (rounds.length < plan.repeats && !plan.signal?.aborted) {
      const share = (end - performance.now()) / (plan.repeats - rounds.length);
      const round = await session.round(cases, rounds.length + 1, share);
      // An interrupted round lacks some cases, so it counts only if there is nothing better.
      if (!plan.signal?.aborted || rounds.length === 0) rounds.push(round);
    }
  } finally {
    await session.close();
  }
  return session.measurements(rounds);
}
