// Labs with one driver, for `--jobs`. All but the first are opened only when there is work waiting for them.
import { setMaxListeners } from 'node:events';
import { type CountedSource, poolCounts } from '../coverage/counts.js';
import { InputError } from '../io/errors.js';
import { isCrowd, jobsOf, type JobsOptions } from '../options/jobs.js';
import { Lab, type LabOptions, withLab } from './lab.js';
import { allowedCores, Pinning } from './pinning.js';

/** A machine that has just begun keeps two cores busy, one with compiling. Most bugs are found by then. */
const HEAD_START_MS = 1500;

const add = (a: number, b: number): number => a + b;

export class Crew {
  private readonly labs: Lab[];
  private readonly free: Lab[];
  private opening = 0;
  private pinning: Pinning | undefined;
  /** What was run ahead and then not needed. */
  private readonly wasted: number[];

  /** Unless the user has asked for `jobs`, it makes do with the labs that will open. */
  constructor(
    readonly first: Lab,
    private jobs: number = 1,
    private readonly isAskedFor: boolean = true,
  ) {
    this.labs = [first];
    this.free = [first];
    this.wasted = first.counters().fill(0);
    if (first.options.signal && jobs > 1) setMaxListeners(0, first.options.signal);
  }

  /** A lab is a crew of one. */
  static of(place: Lab | Crew): Crew {
    return place instanceof Crew ? place : new Crew(place);
  }

  get driver(): string {
    return this.first.driver;
  }

  /** For how many milliseconds the first lab should work alone. */
  get headStart(): number {
    return this.isAskedFor || !isCrowd(2) ? 0 : HEAD_START_MS;
  }

  get threads(): number {
    return this.labs.map(({ threads }) => threads).reduce(add);
  }

  counters(): number[] {
    const all = this.labs.map((lab) => lab.counters());
    return this.wasted.map((wasted, i) => all.reduce((sum, counts) => sum + counts[i], -wasted));
  }

  discount(before: readonly number[], after: readonly number[]): void {
    after.forEach((count, i) => (this.wasted[i] += count - before[i]));
  }

  /** The one that has been free for the shortest time, as its code is the most likely to be compiled. */
  take(): Lab | undefined {
    const lab = this.free.pop();
    if (lab) this.pinning?.pin(this.labs.indexOf(lab), lab.hostThreads());
    return lab;
  }

  giveBack(lab: Lab): void {
    this.free.push(lab);
  }

  /** Opens more labs, as far as `jobs` allows, until `wanted` are on their way. */
  grow(wanted: number, onReady: () => void, onFailure: (error: unknown) => void): void {
    const giveUp = (cause: unknown): void => {
      this.jobs = 0;
      if (!this.isAskedFor) return;
      const why = cause instanceof Error ? cause.message : String(cause);
      onFailure(new InputError(`another machine cannot be opened, so lower --jobs: ${why}`, { cause }));
    };
    for (let more = Math.min(wanted - this.opening, this.jobs - this.labs.length); more > 0; more--)
      this.open().then(onReady, giveUp);
  }

  private async open(): Promise<void> {
    this.opening++;
    const lab = new Lab(this.first.options, this.first);
    this.labs.push(lab);
    if (isCrowd(this.labs.length)) this.shareCores();
    await lab.run('driverFacts');
    this.opening--;
    this.free.unshift(lab);
  }

  private shareCores(): void {
    for (const lab of this.labs) lab.stopSpinning();
    const cores = allowedCores();
    // With cores to spare, the host may have other work, and Linux knows best where.
    if (cores.length > 1 && this.jobs % cores.length === 0) this.pinning ??= new Pinning(cores);
  }

  async takeCoverage(): Promise<CountedSource[]> {
    // One that was closed while it opened has run nothing.
    const others = this.labs.slice(1).map((lab) => lab.takeCoverage().catch(() => undefined));
    return (await Promise.all(others)).reduce<CountedSource[]>(
      (all, files) => (files ? all.map((counts, i) => poolCounts(counts, files[i], add)) : all),
      await this.first.takeCoverage(),
    );
  }

  async close(): Promise<void> {
    this.pinning?.close();
    await Promise.all(this.labs.map((lab) => lab.close()));
  }
}

export function withCrew<T>(options: LabOptions & JobsOptions, use: (crew: Crew) => Promise<T>): Promise<T> {
  const jobs = jobsOf(options);
  return withLab(options, async (lab) => {
    const crew = new Crew(lab, jobs, options.jobs !== undefined);
    try {
      return await use(crew);
    } finally {
      await crew.close();
    }
  });
}
