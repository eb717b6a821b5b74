// The search for findings. The main thread plans batches, the crew runs them, and their sightings are judged here in
// the order of their schedules.
import type { MachineSettings } from '../../shared/base/settings.js';
import type { BatchResult, Sighting } from '../../workers/jobs/run-batch.js';
import { canBeShown, findingOfCycle, type Lesson, OrderBook, placeIn } from '../../workers/program/lessons.js';
import { packPrograms } from '../../workers/program/packed.js';
import type { Batch } from '../../workers/search/batch.js';
import { type Catch, catchOfCycle } from '../../workers/search/catch.js';
import { canPlan, createPlanner, type Goal, handIn, planBatch, type Planner } from '../../workers/search/planner.js';
import { Sieve, type Sifting } from '../../workers/search/sieve.js';
import { Crew } from '../lab/crew.js';
import { inOrder } from '../lab/in-order.js';
import type { Lab } from '../lab/lab.js';

export interface SearchPlan extends Sifting, Omit<Goal, 'rig'> {
  machine: MachineSettings;
  milliseconds: number;
  schedules: number;
  /** What lockdep has learnt so far in this command. */
  lessons?: Lesson[];
  /** With `wanted`, for a cycle between runs: its classes. No other cycle is looked for. */
  classes?: string[];
}

export interface Quarry {
  /** Free until the next quarry is asked for. */
  lab: Lab;
  caught?: Catch;
  /** In place of a catch: a cycle with an order that only a free run has taken. */
  cycle?: Lesson[];
}

interface Task extends Batch {
  /** How many of its schedules the hunt's count leaves room for. */
  schedules: number;
}

export class Search {
  /** Those that have been judged. */
  schedules = 0;
  /** How many batches in a row, from the first, have had a schedule. Given programs have one each, in turn. */
  batchesBegun = 0;
  /** Whether a schedule that used the driver ran to its end. */
  wasTested = false;
  readonly sieve: Sieve;
  readonly book: OrderBook;
  private end = Infinity;
  private readonly needsDevice: boolean;
  private schedulesPlanned = 0;
  private isOver = false;
  private readonly familiar = new Map<Lab, Set<number>>();
  /** Copies of the planner's tries, which machines read in place. */
  private readonly spareTables: Int32Array[] = [];

  constructor(
    private readonly crew: Crew,
    private readonly plan: SearchPlan,
  ) {
    const { lessons = [], classes } = plan;
    const shown = (only: string[]): Lesson[] => lessons.filter((one) => placeIn(only, one) >= 0 && canBeShown(one));
    this.book = new OrderBook(classes ? shown(classes).map((one) => ({ ...one, closes: false })) : lessons);
    this.sieve = new Sieve(plan);
    this.needsDevice = plan.programs?.some(({ ops }) => ops.some(({ dev }) => dev >= 0)) ?? true;
  }

  async *quarries(): AsyncGenerator<Quarry> {
    const { seed, strategy, programs, features, machine, skip = [] } = this.plan;
    const rig = await this.crew.first.run('rigWith', machine.gpus);
    const planner = createPlanner({ seed, strategy, programs, features, rig });
    // Only now, or a short hunt would spend all its time on starting a thread.
    this.end = performance.now() + this.plan.milliseconds;
    const results = inOrder<Task, BatchResult>(this.crew, {
      next: () => this.nextTask(planner),
      run: (lab, task) => this.run(lab, task, 0),
      needsLab: ({ sightings }) => sightings.some(({ finding }) => !finding || !skip.includes(finding.title)),
    });
    for await (const { task, result: first, lab } of results) {
      const before = this.schedules;
      let result = first;
      if (result.schedules > 0 && task.index === this.batchesBegun) this.batchesBegun++;
      for (;;) {
        this.noteTesting(result);
        for (const sighting of result.sightings) {
          this.schedules = before + sighting.at + 1;
          yield* this.judge(sighting, lab);
        }
        this.schedules = Math.max(this.schedules, before + result.schedules);
        if (result.stoppedAt !== 'finding') break;
        // From its start, so that the planner learns the same as if it had not stopped.
        result = await this.run(lab, task, result.schedules);
      }
      if (result.stoppedAt) this.isOver = true;
      else handIn(planner, task.index, result.learnt);
      this.spareTables.push(task.tries);
    }
  }

  private nextTask(planner: Planner): Task | undefined {
    const room = this.plan.schedules - this.schedulesPlanned;
    if (this.isOver || room <= 0 || performance.now() >= this.end || !canPlan(planner)) return undefined;
    const batch = planBatch(planner);
    const tries = this.spareTables.pop() ?? new Int32Array(new SharedArrayBuffer(batch.tries.byteLength));
    tries.set(batch.tries);
    for (const { strategies } of batch.trials) this.schedulesPlanned += strategies.length;
    return { ...batch, tries, schedules: room };
  }

  private async run(lab: Lab, { trials, tries, schedules }: Task, judged: number): Promise<BatchResult> {
    const result = await lab.run('runBatch', {
      ...this.sieve.terms,
      machine: this.plan.machine,
      trials: trials.map(({ parts, seed, strategies }) => ({ parts, seed, strategies })),
      programs: packPrograms(trials.map(({ program }) => program)),
      tries,
      familiar: this.familiar.get(lab) ?? new Set(),
      milliseconds: this.end - performance.now(),
      schedules,
      judged,
    });
    this.familiar.set(lab, result.familiar);
    return result;
  }

  private noteTesting({ wasTested, schedules, sightings }: BatchResult): void {
    this.wasTested ||=
      wasTested || (!this.needsDevice && schedules > sightings.filter(({ finding }) => finding).length);
  }

  private async *judge({ finding, run, parts, orders }: Sighting, lab: Lab): AsyncGenerator<Quarry> {
    const { sieve, book } = this;
    const { classes } = this.plan;
    for (const cycle of book.learnAll(classes ? orders.filter((order) => placeIn(classes, order) >= 0) : orders)) {
      if (!sieve.admit(findingOfCycle(cycle).title)) continue;
      const caught = catchOfCycle(cycle);
      yield caught ? { lab, caught } : { lab, cycle };
    }
    if (!finding) return;
    const scope = this.plan.programs && run.program.name;
    const origin = sieve.needsOrigin(finding, scope) ? await lab.run('originOf', { finding, run }) : undefined;
    if (sieve.admit(finding.title, origin))
      yield { lab, caught: { finding, program: run.program, schedule: run.schedule, origin, parts } };
  }
}

/** A search on one lab, up to its first catch. */
export async function firstCatch(lab: Lab, plan: SearchPlan): Promise<{ caught?: Catch; schedules: number }> {
  const search = new Search(new Crew(lab), plan);
  for await (const { caught } of search.quarries()) return { caught, schedules: search.schedules };
  return { schedules: search.schedules };
}
