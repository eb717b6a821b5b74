// Runs a study's cases in rounds. Within a round they take turns, so a change in the host's speed hits all alike.
import { setEnvironmentData } from 'node:worker_threads';
import { Bench } from 'tinybench';
import type { Finding } from '../../shared/base/finding.js';
import type { LinuxVersion } from '../../shared/base/linux.js';
import { deriveSeed } from '../../shared/base/random.js';
import { DEFAULT_SETTINGS } from '../../shared/base/settings.js';
import type { TrialResult } from '../../workers/trials/trial.js';
import { readableFinding } from '../io/sites.js';
import { hangFinding, Lab } from '../lab/lab.js';
import type { CInputs } from '../options/c-options.js';
import { isCDriver } from '../options/drivers.js';
import { checkDriverOptions } from '../options/options.js';
import type { Case, Latencies, Study } from '../studies/study.js';
import { Tally } from '../studies/tally.js';

/** A trial keeps every time that it takes, and cannot be interrupted, so a long repeat is made of many. */
const LONGEST_TRIAL_MS = 200;
const SHORTEST_TRIAL_MS = 2;
/** The warm-up is this share of a repeat. */
const WARM_UP = 0.7;

export interface Plan {
  milliseconds: number;
  repeats: number;
  seed: number;
  latencies: Latencies;
  linux: LinuxVersion;
  /** For the user's driver, if it is C. */
  c?: CInputs;
  signal?: AbortSignal;
  /** `repeat` 0 is the warm-up. */
  onProgress?: (repeat: number, series: string) => void;
}

export type Round = Map<Case, Tally>;

export interface Measurements {
  rounds: Round[];
  /** Series that could not be measured, with the reason. */
  dropped: Map<string, string>;
  findings: Finding[];
  /** The most that one trial had, a driver's kworkers included. */
  threads: number;
}

class Session {
  readonly dropped = new Map<string, string>();
  readonly findings: Finding[] = [];
  /** A pool runs one driver. */
  private readonly labs = new Map<string, Lab>();
  private readonly broken = new Set<string>();
  private trials = 0;

  constructor(
    private readonly study: Study,
    private readonly cases: Case[],
    private readonly plan: Plan,
  ) {}

  /** Starts every thread, so that a bad driver is refused at once and no repeat pays for a start. */
  async open(): Promise<void> {
    setEnvironmentData('mirrorlabPeerLocks', [new SharedArrayBuffer(64), new SharedArrayBuffer(64)]);
    const scenarios = new URL(`../../workers/trials/${this.study.workloads}.js`, import.meta.url).href;
    // The user's driver comes last in a table, and first here.
    for (const driver of new Set(this.cases.map((one) => one.driver).reverse())) {
      const own = this.cases.filter((one) => one.driver === driver);
      const threads = Math.max(2, ...own.map((one) => one.threads));
      const lab = new Lab({ driver, ...(isCDriver(driver) && this.plan.c), scenarios, threads });
      this.labs.set(driver, lab);
      const { options } = await lab.run('driverFacts');
      for (const { driverOptions } of own) checkDriverOptions(driverOptions, options);
    }
  }

  get threads(): number {
    return Math.max(...[...this.labs.values()].map((lab) => lab.threads));
  }

  async close(): Promise<void> {
    await Promise.all([...this.labs.values()].map((lab) => lab.close()));
  }

  async round(repeat: number, milliseconds: number): Promise<Round> {
    const round: Round = new Map();
    const cases = this.cases.filter((one) => this.isLive(one));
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

  private isLive({ series, driver }: Case): boolean {
    if (this.broken.has(driver)) this.dropped.set(series, 'its driver broke a rule');
    return !this.dropped.has(series) && !this.plan.signal?.aborted;
  }

  private async repeat(one: Case, time: number): Promise<Tally> {
    const tally = new Tally();
    const end = performance.now() + time;
    const stop = new AbortController();
    const bench = new Bench({ time, iterations: 1, warmup: false, throws: true, signal: stop.signal });
    const task = async (): Promise<void> => {
      const milliseconds = Math.min(LONGEST_TRIAL_MS, Math.max(SHORTEST_TRIAL_MS, end - performance.now()));
      const result = await this.trial(one, milliseconds);
      if (result?.refusal) this.dropped.set(one.series, result.refusal);
      else if (result) tally.add(result);
      if (!this.isLive(one)) stop.abort();
    };
    await bench.add(one.series, task, { async: true }).run();
    return tally;
  }

  private async trial(one: Case, milliseconds: number): Promise<TrialResult | undefined> {
    const { driver, driverOptions = {}, trial, params } = one;
    let finding: Finding;
    try {
      const outcome = await (this.labs.get(driver) as Lab).run('scenario', {
        scenario: trial,
        params: { ...params, milliseconds },
        settings: {
          ...DEFAULT_SETTINGS,
          ...this.plan.latencies,
          linux: this.plan.linux,
          gpus: 1,
          driverOptions,
          ...one.settings,
        },
        seed: deriveSeed(this.plan.seed, this.trials++),
      });
      if (!outcome.finding) return outcome.result as TrialResult;
      finding = readableFinding(outcome.finding);
    } catch (error) {
      finding = hangFinding(error);
    }
    this.findings.push({ ...finding, program: `${this.study.name} (${one.series})` });
    this.broken.add(driver);
    return undefined;
  }
}

export async function measure(study: Study, cases: Case[], plan: Plan): Promise<Measurements> {
  const end = performance.now() + plan.milliseconds;
  const session = new Session(study, cases, plan);
  const rounds: Round[] = [];
  try {
    await session.open();
    const left = end - performance.now();
    if (left > 0) await session.round(0, (left * WARM_UP) / (plan.repeats + WARM_UP));
    while (rounds.length < plan.repeats && !plan.signal?.aborted) {
      const share = (end - performance.now()) / (plan.repeats - rounds.length);
      const round = await session.round(rounds.length + 1, share);
      // An interrupted round lacks some cases, so it counts only if there is nothing better.
      if (!plan.signal?.aborted || rounds.length === 0) rounds.push(round);
    }
  } finally {
    await session.close();
  }
  return { rounds, dropped: session.dropped, findings: session.findings, threads: session.threads };
}
