// From a study's name and options to its result.
import { InputError } from '../io/errors.js';
import { checkInteger } from '../io/limits.js';
import { quote } from '../io/suggest.js';
import { buildDriver, planDriver } from '../lab/c-driver.js';
import { unlessUntested } from '../lab/untested.js';
import { assertCOptionsUsed, cInputsOf, type COptions } from '../options/c-options.js';
import { resolveDriver } from '../options/drivers.js';
import { type CommonOptions, durationOf, linuxOf, seedOf } from '../options/options.js';
import { STUDIES } from '../studies/index.js';
import {
  type Spread,
  STUDY_FORMAT,
  STUDY_VERSION,
  type StudyResult,
  type StudyRow,
  type StudyTable,
} from '../studies/result.js';
import {
  type Case,
  type Contender,
  DEFAULT_REPEATS,
  DEFAULT_SECONDS,
  type Experiment,
  type Latencies,
  LATENCIES,
  type Latency,
  MOST_LATENCY,
  type Study,
  VIRTUAL_SEED,
} from '../studies/study.js';
import { assertComparable, type Baseline, withBaseline } from './baseline.js';
import { costsOf } from './costs.js';
import { crowdingWarning, describeHost, watchOtherWork } from './host.js';
import { measure } from './measure.js';
import type { Measurements, Plan } from './session.js';
import { simulate, simulatedTime } from './simulate.js';

export interface BenchOptions
  extends
    Pick<CommonOptions, 'driver' | 'driverOptions' | 'seed' | 'signal' | 'linux' | Latency | keyof COptions>,
    Pick<Plan, 'onProgress'> {
  duration?: string | number;
  repeats?: number;
  virtual?: boolean;
  /** By name; a bare number is in nanoseconds. */
  costs?: Record<string, string | number>;
  baseline?: Baseline;
}

const MOST_REPEATS = 100;

function studyNamed(name: string): Study {
  const study = STUDIES.find((candidate) => candidate.name === name.toLowerCase());
  if (study) return study;
  throw new InputError(`there is no study ${quote(name)}; use one of: ${STUDIES.map((one) => one.name).join(', ')}`);
}

function latenciesOf(study: Study, options: BenchOptions): Partial<Latencies> {
  const latencies = { ...study.latencies };
  for (const key of Object.keys(LATENCIES) as Latency[]) {
    if (options[key] === undefined) continue;
    if (!(key in latencies)) {
      const flags = (Object.keys(latencies) as Latency[]).map((own) => LATENCIES[own].flag).join(' and ');
      throw new InputError(`${LATENCIES[key].flag} has no part in ${study.name}, which takes ${flags || 'no latency'}`);
    }
    latencies[key] = checkInteger(LATENCIES[key].flag, options[key], 0, MOST_LATENCY);
  }
  return latencies;
}

function usersDriver({ driver, driverOptions }: BenchOptions): Contender[] {
  if (driver === undefined && driverOptions)
    throw new InputError('--option is for your own driver; name it with --driver');
  if (driver === undefined) return [];
  const settings = Object.entries(driverOptions ?? {}).map(([name, value]) => ` ${name}=${value}`);
  return [{ series: `yours (${driver}${settings.join('')})`, driver, driverOptions }];
}

function spreadOf(figures: number[]): Spread {
  const sorted = figures.toSorted((a, b) => a - b);
  const middle = (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
  const [median, min, max] = [middle, sorted[0], sorted[sorted.length - 1]].map((value) =>
    Number(value.toPrecision(6)),
  );
  return { median, min, max };
}

export function tableOf(experiment: Experiment, { rounds, dropped }: Measurements, plan: Plan): StudyTable {
  const { name, title, variable, cases, measures, references = [] } = experiment;
  const rowOf = (one: Case): StudyRow => {
    const first = cases.find(({ x }) => x === one.x) as Case;
    const values: StudyRow['values'] = {};
    for (const { key, of } of measures) {
      const figures = rounds
        .map((round) => (round.has(one) ? of(round.get(one)!, one.x, round.get(first)) : NaN))
        .filter(Number.isFinite);
      if (figures.length > 0) values[key] = spreadOf(figures);
    }
    return { series: one.series, x: one.x, values };
  };
  const measured = cases.filter((one) => !dropped.has(one.series) && rounds.some((round) => round.has(one)));
  const stated = references.map(({ series, x, values }) => ({
    series,
    x,
    values: Object.fromEntries(Object.entries(values).map(([key, value]) => [key, spreadOf([value])])),
    reference: true,
  }));
  const metrics = measures.map(({ key, label, unit, chart }) => ({ key, label, unit, chart }));
  const simulated = plan.costs && simulatedTime(experiment, plan);
  return { name, title, variable, simulated, metrics, rows: [...measured.map(rowOf), ...stated] };
}

export async function bench(name: string, options: BenchOptions = {}): Promise<StudyResult> {
  const study = studyNamed(name);
  const assumed = latenciesOf(study, options);
  const { virtual = false, baseline } = options;
  const mode = virtual ? 'virtual' : 'real';
  if (options.costs && !virtual) throw new InputError('--cost is for virtual time; add --virtual');
  if (baseline) assertComparable(baseline, study.name, mode);
  // Refuses a driver that is not there, even in a study that will not use it.
  resolveDriver(options.driver);
  assertCOptionsUsed(options, options.driver === undefined ? [] : [options.driver]);
  const cPlan = planDriver(options.driver, options);
  const plan: Plan = {
    milliseconds: durationOf(options.duration ?? DEFAULT_SECONDS),
    repeats: checkInteger('--repeats', options.repeats ?? DEFAULT_REPEATS, 1, MOST_REPEATS),
    seed: seedOf(options.seed ?? (virtual ? VIRTUAL_SEED : undefined)),
    latencies: { tlbLatency: 0, ioLatency: 0, ...assumed },
    linux: linuxOf(options.linux ?? cPlan?.linux),
    costs: virtual ? costsOf(options.costs) : undefined,
    c: cInputsOf(options),
    signal: options.signal,
    onProgress: options.onProgress,
  };
  const yours = usersDriver(options);
  // The compiler's time is not the study's.
  if (cPlan) await buildDriver(yours[0].driver, cPlan);
  const start = performance.now();
  const experiments = study.plan(plan.latencies, yours, virtual);
  const cases = experiments.flatMap((experiment) => experiment.cases);
  const otherWorkWarning = watchOtherWork();
  const measurements = await (virtual ? simulate(study, experiments, plan) : measure(study, cases, plan));
  const unused = yours.filter(({ series }) => !cases.some((one) => one.series.startsWith(series)));
  const result: StudyResult = {
    format: STUDY_FORMAT,
    version: STUDY_VERSION,
    ok: measurements.findings.length === 0,
    study: study.name,
    question: study.question,
    mode,
    seed: plan.seed,
    repeats: measurements.rounds.length,
    seconds: Math.round(performance.now() - start) / 1000,
    host: describeHost(),
    linux: plan.linux,
    latencies: assumed,
    costs: plan.costs,
    warnings: [
      ...(virtual ? [] : [...crowdingWarning(measurements.threads), ...otherWorkWarning()]),
      ...unused.map(({ series }) => `Left out ${series}: this study runs no driver code.`),
      ...measurements.hurried.map(
        (series) =>
          `The times of ${series} may be far too long: an operation took so many steps that the clocks were hurried.`,
      ),
      ...[...measurements.dropped].map(([series, reason]) => `Left out ${series}: ${reason}.`),
    ],
    tables: experiments.map((experiment) => tableOf(experiment, measurements, plan)),
    findings: measurements.findings,
  };
  const measured = result.tables.flatMap(({ rows }) => rows).filter(({ reference }) => !reference);
  const lost = yours.find((one) => !unused.includes(one) && !measured.some((row) => row.series.startsWith(one.series)));
  return unlessUntested(
    baseline ? withBaseline(result, baseline) : result,
    measured.length === 0 && 'nothing was measured',
    lost !== undefined && `no case could be measured on ${lost.driver}`,
  );
}
