// The labs of one study, and running one trial in them.
import { setEnvironmentData } from 'node:worker_threads';
import type { Costs } from '../../shared/base/costs.js';
import type { Finding } from '../../shared/base/finding.js';
import type { LinuxVersion } from '../../shared/base/linux.js';
import { DEFAULT_SETTINGS } from '../../shared/base/settings.js';
import type { TrialResult } from '../../workers/trials/trial.js';
import { readableFinding } from '../io/sites.js';
import { hangFinding, Lab } from '../lab/lab.js';
import type { CInputs } from '../options/c-options.js';
import { isCDriver } from '../options/drivers.js';
import { checkDriverOptions } from '../options/options.js';
import type { Case, Latencies, Study } from '../studies/study.js';
import type { Tally } from '../studies/tally.js';

export interface Plan {
  milliseconds: number;
  repeats: number;
  seed: number;
  latencies: Latencies;
  linux: LinuxVersion;
  /** Given just if the study is in virtual time. */
  costs?: Costs;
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
  /** Series in which virtual time was hurried. */
  hurried: string[];
  findings: Finding[];
  /** The most that one trial had, a driver's kworkers included. */
  threads: number;
}

/** The cases of each driver. The user's comes last in a table, and first here, so that a bad one is refused at once. */
export function byDriver(cases: Case[]): Case[][] {
  const drivers = new Set(cases.map(({ driver }) => driver).reverse());
  return [...drivers].map((driver) => cases.filter((one) => one.driver === driver));
}

export class Session {
  readonly dropped = new Map<string, string>();
  private readonly findings: Finding[] = [];
  /** A pool runs one driver. */
  private readonly labs = new Map<string, Lab>();
  private readonly cases: Case[] = [];
  private readonly hurried = new Set<string>();

  constructor(
    private readonly study: Study,
    readonly plan: Plan,
  ) {}

  /** Starts every thread that one driver's cases need, so that no repeat pays for a start. */
  async open(cases: Case[]): Promise<void> {
    setEnvironmentData('mirrorlabPeerLocks', [new SharedArrayBuffer(64), new SharedArrayBuffer(64)]);
    const scenarios = new URL(`../../workers/trials/${this.study.workloads}.js`, import.meta.url).href;
    const [{ driver }] = cases;
    this.cases.push(...cases);
    const threads = Math.max(2, ...cases.map((one) => one.threads));
    const virtual = this.plan.costs !== undefined;
    const lab = new Lab({ driver, ...(isCDriver(driver) && this.plan.c), scenarios, threads, virtual });
    this.labs.set(driver, lab);
    const { options } = await lab.run('driverFacts');
    for (const { driverOptions } of cases) checkDriverOptions(driverOptions, options);
  }

  async close(): Promise<void> {
    await Promise.all([...this.labs.values()].map((lab) => lab.close()));
  }

  measurements(rounds: Round[]): Measurements {
    const threads = Math.max(...[...this.labs.values()].map((lab) => lab.threads));
    const hurried = [...this.hurried].filter((series) => !this.dropped.has(series));
    return { rounds, dropped: this.dropped, hurried, findings: this.findings, threads };
  }

  isLive({ series }: Case): boolean {
    return !this.dropped.has(series) && !this.plan.signal?.aborted;
  }

  /** Adds one trial to the tally, unless it ends in a refusal or a finding. */
  async addTrial(tally: Tally, one: Case, milliseconds: number, seed: number): Promise<void> {
    const result = await this.trial(one, milliseconds, seed);
    if (result?.refusal) this.dropped.set(one.series, result.refusal);
    else if (result) tally.add(result);
    if (result?.wasHurried) this.hurried.add(one.series);
  }

  private async trial(one: Case, milliseconds: number, seed: number): Promise<TrialResult | undefined> {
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
          costs: this.plan.costs,
          gpus: 1,
          driverOptions,
          ...one.settings,
        },
        seed,
      });
      if (!outcome.finding) return outcome.result as TrialResult;
      finding = readableFinding(outcome.finding);
    } catch (error) {
      finding = hangFinding(error);
    }
    this.findings.push({ ...finding, program: `${this.study.name} (${one.series})` });
    for (const other of this.cases)
      if (other.driver === driver) this.dropped.set(other.series, 'its driver broke a rule');
    return undefined;
  }
}
