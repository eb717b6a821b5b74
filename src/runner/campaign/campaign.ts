// One shard of a campaign: which batches are still to run, and the counting of those that have.
import { PATH_NAMES } from '../../shared/base/path-names.js';
import type { CountedSource } from '../coverage/counts.js';
import { driversTested, testedUnder } from './coverage.js';
import { countCoverage } from './driver-coverage.js';
import { toExample } from './example.js';
import { compareExamples, type Example, exampleOf, hasTitle, type Shard, type State, type Tally } from './format.js';
import type { LocalDriver } from './identity.js';
import { joinLessons, restoreLessons, scopeOf, splitCycles } from './lock-orders.js';
import { keyOfBug } from './origin.js';
import { type Batch, commandOfBatch, driverOfBatch, planBatch } from './plan.js';
import type { BatchResult, Sighting } from './result.js';
import type { Store } from './store.js';
import { addStats } from './summary.js';
import { SOAK_LIMITS } from './texts.js';

/** How far past a batch that is still out the others may get. */
const MAX_AHEAD = 10_000;

const isPowerOfTwo = (count: number): boolean => (count & (count - 1)) === 0;

export class Campaign {
  /** `drivers` are the plan's, as this process finds them, and `files` are theirs, unless they are built in. */
  constructor(
    private readonly store: Store,
    readonly shard: Shard,
    private readonly drivers: LocalDriver[],
    private readonly onCommit: () => void = () => undefined,
    private readonly files: CountedSource[] = [],
  ) {}

  /** Until the next call. A driver whose findings this hides must earn its pass anew. */
  passOver(titles: string[]): void {
    this.shard.tested = testedUnder(this.shard, titles);
    this.shard.skip = titles;
  }

  /** The batches that are not counted yet, lowest first. */
  *pending(): Generator<number> {
    const { next } = this.shard;
    const counted = new Set(this.shard.ahead);
    for (let index = next; index < next + MAX_AHEAD; index++) if (!counted.has(index)) yield index;
  }

  driverOf(index: number): LocalDriver {
    return this.drivers[driverOfBatch(this.shard.plan, index)];
  }

  /** A finding is shrunk the 1st, 2nd, 4th... time it comes, so a common one does not eat the night. */
  batch(index: number): Batch {
    const batch = planBatch(this.shard.plan, index);
    const name = this.nameOf(index);
    const tallies = this.shard.findings.filter(({ driver }) => driver === name);
    const counts = new Map<string, number>();
    // Stress may know no more than the title, which then stands for all its origins.
    for (const { title, origin, count } of tallies)
      for (const key of new Set([title, keyOfBug(title, origin)])) counts.set(key, (counts.get(key) ?? 0) + count);
    const replayed = tallies
      .filter((tally) => exampleOf(this.store.state, tally)?.replay)
      .map(({ title, origin }) => keyOfBug(title, origin));
    const settled = [...counts]
      // What a hunt finds is sure to give a replay, so that chance is never passed over for a bug that has none.
      .filter(([key, count]) => !isPowerOfTwo(count + 1) && (batch.mode === 'stress' || replayed.includes(key)));
    return {
      ...batch,
      settled: settled.map(([key]) => key),
      skip: this.shard.skip,
      lessons: splitCycles(this.ordersOf(index).lessons).open,
    };
  }

  /** Counts a batch, unless it already is. It lasts once committed. A result that makes this throw changes nothing. */
  count(index: number, result: BatchResult): void {
    const { shard } = this;
    if (index < shard.next || shard.ahead.includes(index)) return;
    const { state } = this.store;
    const orders = this.ordersOf(index);
    // A run that cannot be read is refused here, and not by every later batch.
    restoreLessons(result.lessons ?? []);
    const lessons = joinLessons([...orders.lessons, ...(result.lessons ?? [])]);
    const name = this.nameOf(index);
    const isNew = ({ finding: { title } }: Sighting): boolean =>
      !hasTitle(state, name, title) && !result.findings.some(({ finding }) => finding.title === title);
    const sightings = [...result.findings, ...splitCycles(lessons).cycles.filter(isNew)];
    const examples = sightings.map((sighting) => toExample(this.store, name, this.driverOf(index), sighting));

    if (lessons.length > 0 && !state.lockOrders.includes(orders)) state.lockOrders.push(orders);
    orders.lessons = lessons;
    const gaveVerdict =
      sightings.some(({ finding }) => !shard.skip.includes(finding.title)) ||
      (result.error === undefined && result.deviceAccesses > 0 && !result.allSkipped);
    shard.tested = [...new Set([...driversTested(shard), ...(gaveVerdict ? [name] : [])])].sort();
    const counted = new Set([...shard.ahead, index]);
    while (counted.delete(shard.next)) shard.next++;
    shard.ahead = [...counted].sort((a, b) => a - b);
    shard.batches[planBatch(shard.plan, index).mode]++;
    shard.stats = addStats([shard.stats, result.stats]);
    for (const name of PATH_NAMES) {
      if (result.paths[name] > 0)
        (shard.paths[name] ??= { count: 0, seconds: shard.stats.seconds }).count += result.paths[name];
    }
    countCoverage(state, shard, result.coverage ?? [], this.files);
    for (const title of shard.skip.filter((each) => result.skipped?.includes(each))) {
      const known = shard.skipped.find((tally) => tally.driver === name && tally.title === title);
      if (known) known.count++;
      else shard.skipped.push({ driver: name, title, count: 1 });
    }
    for (const example of examples)
      if (this.tally(shard.findings, index, { title: example.finding.title, origin: example.origin }))
        this.keepIfBetter(example);
    if (result.error !== undefined) this.tally(shard.errors, index, { title: result.error }, result.stack);
  }

  commit(): void {
    this.store.commit();
    this.onCommit();
  }

  private nameOf(index: number): string {
    return this.shard.plan.drivers[driverOfBatch(this.shard.plan, index)].name;
  }

  /** Says whether it is listed. */
  private tally(
    list: Tally[],
    index: number,
    { title, origin }: Pick<Tally, 'title' | 'origin'>,
    stack?: string[],
  ): boolean {
    const driver = this.nameOf(index);
    const known = list.find((tally) => tally.driver === driver && tally.title === title && tally.origin === origin);
    if (known) {
      known.count++;
    } else if (list.length < SOAK_LIMITS.titles) {
      const batch = { ...planBatch(this.shard.plan, index), skip: this.shard.skip };
      const command = commandOfBatch(batch, driver, this.driverOf(index).c);
      const first = { seconds: this.shard.stats.seconds, seed: batch.seed, command, stack };
      list.push({ driver, title, origin, count: 1, first });
    } else {
      this.shard.unlisted++;
      return false;
    }
    return true;
  }

  private ordersOf(index: number): State['lockOrders'][number] {
    const scope = scopeOf(this.driverOf(index), this.shard.plan.machine);
    const kept = this.store.state.lockOrders.find((orders) => orders.scope === scope);
    return kept ?? { scope, driver: this.nameOf(index), lessons: [] };
  }

  private keepIfBetter(example: Example): void {
    const { examples } = this.store.state;
    const old = exampleOf(this.store.state, { ...example, title: example.finding.title });
    if (!old) examples.push(example);
    else if (compareExamples(example, old) < 0) examples[examples.indexOf(old)] = example;
  }
}
