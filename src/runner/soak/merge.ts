// Joins soak folders. Two records of one plan cover the same seeds, so they are joined by taking the larger of each
// count and never the sum. That makes the result the same in any order, and however often a folder is merged.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { testedUnder, versionsOf } from '../campaign/coverage.js';
import { campaignCoverage, joinCounts } from '../campaign/driver-coverage.js';
import { toExample } from '../campaign/example.js';
import { readState, readStateIfAny } from '../campaign/folder.js';
import {
  compareExamples,
  type Example,
  hasTitle,
  type Plan,
  REPLAYS,
  type Shard,
  type State,
  type Tally,
} from '../campaign/format.js';
import { joinLessons, splitCycles } from '../campaign/lock-orders.js';
import { idOfPlan } from '../campaign/plan.js';
import { Store } from '../campaign/store.js';
import { type SoakReport, summarise } from '../campaign/summary.js';
import { compareText, hashOf } from '../campaign/texts.js';
import { checkCoverageFile, type CoverageOptions, writeCoverageFile } from '../coverage/lcov.js';
import { fileProblem, InputError } from '../io/errors.js';
import { linuxOf } from '../options/options.js';

/** One item for each key, in the order of the keys. */
function joinBy<T>(items: T[], keyOf: (item: T) => string, joinTwo: (a: T, b: T) => T): T[] {
  const joined = new Map<string, T>();
  for (const item of items) {
    const key = keyOf(item);
    joined.set(key, joinTwo(joined.get(key) ?? item, item));
  }
  return [...joined].sort(([a], [b]) => compareText(a, b)).map(([, item]) => item);
}

function larger<T extends Record<string, number>>(a: T, b: T): T {
  return Object.fromEntries(Object.keys(a).map((key) => [key, Math.max(a[key], b[key])])) as T;
}

function joinTallies(tallies: Tally[]): Tally[] {
  return joinBy(
    tallies,
    ({ driver, title, origin }) => JSON.stringify([driver, title, origin]),
    (a, b) => ({
      ...a,
      count: Math.max(a.count, b.count),
      first: (a.first.seconds - b.first.seconds || a.first.seed - b.first.seed) <= 0 ? a.first : b.first,
    }),
  );
}

/** The record that has run for longer is taken for the later. */
function joinSkips(a: Shard, b: Shard): string[] {
  if (a.stats.seconds === b.stats.seconds) return a.skip.filter((title) => b.skip.includes(title)).sort(compareText);
  return (a.stats.seconds > b.stats.seconds ? a : b).skip.toSorted(compareText);
}

function joinShards(a: Shard, b: Shard): Shard {
  const skip = joinSkips(a, b);
  let next = Math.max(a.next, b.next);
  const ahead = new Set([...a.ahead, ...b.ahead].filter((index) => index >= next));
  while (ahead.delete(next)) next++;
  const paths = joinBy<[string, Shard['paths'][string]]>(
    [...Object.entries(a.paths), ...Object.entries(b.paths)],
    ([name]) => name,
    ([name, x], [, y]) => [name, { count: Math.max(x.count, y.count), seconds: Math.min(x.seconds, y.seconds) }],
  );
  return {
    plan: a.plan,
    next,
    ahead: [...ahead].sort((x, y) => x - y),
    batches: larger(a.batches, b.batches),
    stats: larger(a.stats, b.stats),
    paths: Object.fromEntries(paths),
    findings: joinTallies([...a.findings, ...b.findings]),
    errors: joinTallies([...a.errors, ...b.errors]),
    unlisted: Math.max(a.unlisted, b.unlisted),
    loaded: [a.loaded, b.loaded].sort()[0],
    tested: [...new Set([...testedUnder(a, skip), ...testedUnder(b, skip)])].sort(),
    skip,
    skipped: joinBy(
      [...a.skipped, ...b.skipped],
      ({ driver, title }) => JSON.stringify([driver, title]),
      (x, y) => (x.count >= y.count ? x : y),
    ),
    coverage: joinCounts([...a.coverage, ...b.coverage], Math.max),
  };
}

function joinExamples(examples: Example[]): Example[] {
  return joinBy(
    examples,
    ({ driver, finding, origin }) => JSON.stringify([driver, finding.title, origin]),
    (a, b) => ((compareExamples(a, b) || compareText(JSON.stringify(a), JSON.stringify(b))) <= 0 ? a : b),
  );
}

function readReplayText(dir: string, file: string): string {
  const path = join(dir, REPLAYS, file);
  let text: string;
  try {
    text = readFileSync(path, 'utf8');
  } catch (cause) {
    throw fileProblem(path, cause);
  }
  if (!file.startsWith(hashOf(text))) throw new InputError(`${path}: the replay file was edited or damaged`);
  return text;
}

/** Adds the folder's replay files to `replays`. */
function readSource(dir: string, replays: Map<string, string>): State {
  for (let state = readState(dir); ;) {
    try {
      for (const { replay } of state.examples) if (replay) replays.set(replay.file, readReplayText(dir, replay.file));
      return state;
    } catch (error) {
      // A live soak may just have replaced that replay with a smaller one.
      const newer = readState(dir);
      if (JSON.stringify(newer.examples) === JSON.stringify(state.examples)) throw error;
      state = newer;
    }
  }
}

/** The same title may be a fault under one kernel and not under another, so their counts cannot be added. */
function assertOneKernel(folders: [dir: string, state: State | undefined][]): void {
  const kernels = new Map(
    folders.flatMap(
      ([dir, state]) => state?.shards.map(({ plan }) => [linuxOf(plan.machine.linux), dir] as const) ?? [],
    ),
  );
  if (kernels.size < 2) return;
  const each = [...kernels].map(([linux, dir]) => `${dir} has --linux ${linux}`).join(' and ');
  throw new InputError(`${each}; merge the folders of each kernel apart`);
}

/** One version's hours say nothing of another. A folder that an older mirrorlab has already pooled stays usable. */
function assertOneVersion(folders: [dir: string, state: State | undefined][]): void {
  const plansOf = (state: State | undefined): Plan[] => state?.shards.map(({ plan }) => plan) ?? [];
  const each = folders.map(([dir, state]) => ({ dir, versions: versionsOf(plansOf(state)) }));
  for (const [name, all] of versionsOf(folders.flatMap(([, state]) => plansOf(state)))) {
    const holders = each.flatMap(({ dir, versions }) => (versions.has(name) ? { dir, own: versions.get(name)! } : []));
    if (holders.some(({ own }) => own.size === all.size)) continue;
    const [first] = holders;
    const other = holders.find(({ own }) => [...own].some((hash) => !first.own.has(hash)));
    throw new InputError(
      `${first.dir} and ${other?.dir} ran different versions of ${name}; merge the folders of each version apart`,
    );
  }
}

/** Reports the cycles of which each folder had only a part. */
function addCycles(store: Store): void {
  const { state } = store;
  for (const { driver, lessons } of state.lockOrders) {
    const shard = state.shards.find(({ plan }) => plan.drivers.some(({ name }) => name === driver));
    for (const sighting of splitCycles(lessons).cycles) {
      const { title } = sighting.finding;
      if (!shard || hasTitle(state, driver, title)) continue;
      const local = shard.plan.drivers.find(({ name }) => name === driver)!;
      state.examples = joinExamples([...state.examples, toExample(store, driver, local, sighting)]);
      const first = { seconds: shard.stats.seconds, seed: shard.plan.seed, command: 'mirrorlab merge' };
      shard.findings = joinTallies([...shard.findings, { driver, title, count: 1, first }]);
    }
  }
}

/** Adds the sources to whatever `dir` holds. They may be live, and are not changed. */
export async function merge(sources: string[], dir: string, { coverage }: CoverageOptions = {}): Promise<SoakReport> {
  checkCoverageFile(coverage);
  const replays = new Map<string, string>();
  const states = sources.map((source) => readSource(source, replays));
  const folders = sources.map((source, i): [string, State] => [source, states[i]]);
  const target: [string, State | undefined] = [dir, readStateIfAny(dir)];
  assertOneKernel([target, ...folders]);
  assertOneVersion([target, ...folders]);
  const isCounted = (state?: State): boolean => state?.shards.some((shard) => shard.coverage.length > 0) ?? false;
  if (coverage !== undefined && ![target[1], ...states].some(isCounted))
    throw new InputError(
      "no batch in these folders has counted its driver's lines, so --coverage has nothing to write",
    );
  const store = await Store.open(dir);
  try {
    const { state } = store;
    const all = [state, ...states];
    const shards = all.flatMap((each) => each.shards);
    state.shards = joinBy(shards, ({ plan }) => idOfPlan(plan), joinShards).sort(
      (a, b) => a.plan.shard[0] - b.plan.shard[0],
    );
    state.examples = joinExamples(all.flatMap(({ examples }) => examples));
    state.lockOrders = joinBy(
      all.flatMap(({ lockOrders }) => lockOrders),
      ({ scope }) => scope,
      (a, b) => ({ ...(a.driver <= b.driver ? a : b), lessons: joinLessons([...a.lessons, ...b.lessons]) }),
    );
    const texts = all.flatMap((each) => Object.entries(each.sources));
    state.sources = Object.fromEntries(texts.sort(([a], [b]) => compareText(a, b)));
    addCycles(store);
    for (const [file, text] of replays) store.newReplays.set(file, text);
    store.commit();
    writeCoverageFile(coverage, campaignCoverage(state).files);
    return summarise(state, dir);
  } finally {
    store.close();
  }
}
