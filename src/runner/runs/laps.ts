// The order of an exhaustive search's passes. A program whose last pass was long sits out some laps, so that a search
// which is cut short has spent its time on many small programs and not on one large one.

/** A pass that took twice as many steps puts the next one a lap later. */
const FIRST_LAP_STEPS = 1000;

/** The order is the same however many tasks are out at once, if they end in the order in which they were taken. */
export class Laps<Task> {
  private readonly laps: (Task[] | undefined)[];
  /** The lap of each task that is out. */
  private readonly out: number[] = [];

  constructor(tasks: readonly Task[]) {
    this.laps = [[...tasks]];
  }

  /** Undefined if there is none, or if one that is out may yet come back ahead of it. */
  take(): Task | undefined {
    const lap = this.laps.findIndex((tasks) => tasks !== undefined && tasks.length > 0);
    if (lap < 0 || lap > (this.out.at(0) ?? lap) + 1) return undefined;
    this.out.push(lap);
    return this.laps[lap]?.shift();
  }

  /** Ends the oldest task that is out, which took `steps`. */
  end(steps: number, again: Task | undefined): void {
    const lap = Math.max((this.out.shift() as number) + 1, Math.floor(Math.log2(steps / FIRST_LAP_STEPS)));
    if (again !== undefined) (this.laps[lap] ??= []).push(again);
  }
}
