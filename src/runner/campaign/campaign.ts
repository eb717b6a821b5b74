// One shard of a campaign: which batches are still to run, and the counting of those that have.
import { PATH_NAMES } from '../../shared/base/path-names.js';
import { driversTested } from './coverage.js';
import { countCoverage } from './driver-coverage.js';
import { toExample } from './example.js';
import { compareExamples, type Example, exampleOf, type Shard, SOAK_LIMITS, type State, type Tally } from './format.js';
import type { LocalDriver } from './identity.js';
import { joinLessons, restoreLessons, scopeOf, splitCycles } from './lock-orders.js';
import { type Batch, commandOfBatch, driverOfBatch, planBatch } from './plan.js';
import type { BatchResult, Sighting } from './result.js';
import type { Store } from './store.js';
import { addStats } from './summary.js';

/** How far past a batch that is still out the others may get. */
const MAX_AHEAD = 10_000;

const isPowerOfTwo = (count: number): boolean => (count & (count - 1)) === 0;

export class Campaign {
  /** `drivers` are the plan's, as this process finds them. */
  constructor(
    private readonly store: Store,
    readonly shard: Shard,
    private readonly drivers: LocalDriver[],
    private readonly onCommit: () => void = () => undefined,
  ) {}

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
    const settled = this.shard.findings
      .filter(({ driver, count }) => driver === name && !isPowerOfTwo(count + 1))
      // What a hunt finds is sure to give a replay, so that chance is never passed over for a title that has none.
      .filter(({ title }) => batch.mode === 'stress' || exampleOf(this.store.state, name, title)?.replay);
    return {
      ...batch,
      settled: settled.map(({ title }) => title),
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
      !exampleOf(state, name, title) && !result.findings.some(({ finding }) => finding.title === title);
    const sightings = [...result.findings, ...splitCycles(lessons).cycles.filter(isNew)];
    const examples = sightings.map((sighting) => toExample(this.store, name, this.driverOf(index), sighting));

    if (lessons.length > 0 && !state.lockOrders.includes(orders)) state.lockOrders.push(orders);
    orders.lessons = lessons;
    const gaveVerdict = sightings.length > 0 || (result.error === undefined && result.deviceAccesses > 0);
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
    countCoverage(state, shard, result.coverage ?? []);
    for (const example of examples)
      if (this.tally(shard.findings, index, example.finding.title)) this.keepIfBetter(example);
    if (result.error !== undefined) this.tally(shard.errors, index, result.error, result.stack);
  }

  commit(): void {
    this.store.commit();
    this.onCommit();
  }

  private nameOf(index: number): string {
    return this.shard.plan.drivers[driverOfBatch(this.shard.plan, index)].name;
  }

  /** Says whether the title is listed. */
  private tally(list: Tally[], index: number, title: string, stack?: string[]): boolean {
    const driver = this.nameOf(index);
    const known = list.find((tally) => tally.driver === driver && tally.title === title);
    if (known) {
      known.count++;
    } else if (list.length < SOAK_LIMITS.titles) {
      const batch = planBatch(this.shard.plan, index);
      const command = commandOfBatch(batch, driver, this.driverOf(index).c);
      const first = { seconds: this.shard.stats.seconds, seed: batch.seed, command, stack };
      list.push({ driver, title, count: 1, first });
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
    const old = exampleOf(this.store.state, example.driver, example.finding.title);
    if (!old) examples.push(example);
    else if (compareExamples(example, old) < 0) examples[examples.indexOf(old)] = example;
  }
}
