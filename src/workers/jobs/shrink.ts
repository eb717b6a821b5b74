// Makes a catch small while its title stays the same: operations and threads, then failures and context switches.
import type { MachineSettings, Settings } from '../../shared/base/settings.js';
import { takenOrders } from '../../shared/lockdep/graph.js';
import type { Verdict } from '../../shared/log/report.js';
import { recordedSchedule, type Schedule } from '../../shared/sched/schedule.js';
import { placeIn, type Run } from '../program/lessons.js';
import { countOps, countThreads, type Op, type Program } from '../program/vocabulary.js';
import { controlledSettings, timer } from './common.js';
import { toFinding } from './describe.js';
import { runSchedule, runScript } from './explore.js';
import type { Across, Catch } from '../search/catch.js';
import { narrowed } from './narrow.js';
import { originOf } from './origin.js';
import { REDUCTIONS, tidy } from './reductions.js';

export interface ShrinkJob {
  caught: Catch;
  machine: MachineSettings;
  seed: number;
  milliseconds: number;
}

/** Schedules tried on a smaller program: few at first, as most that work do so at once, and more while it is still long. */
const EFFORTS = [
  { schedules: 8, whileLongerThan: 0 },
  { schedules: 40, whileLongerThan: 5 },
  { schedules: 160, whileLongerThan: 8 },
];
const UNTIL_BLOCKED = 2 ** 30;
/** Of the time, so that some is left for the switches. */
const PROGRAM_SHARE = 0.7;

function* calmerSchedules({ turns, failures }: Schedule): Generator<Schedule> {
  for (let i = 0; i < failures.length; i++) yield { turns, failures: failures.toSpliced(i, 1) };
  for (let keep = 0; keep < turns.length; keep = keep * 2 + 1) yield { turns: turns.slice(0, keep), failures };
  for (let i = turns.length - 1; i >= 0; i--) {
    const [actor, steps] = turns[i];
    const later = turns.findIndex(([other], j) => j > i && other === actor);
    if (later >= 0) {
      // Either way the actor takes as many steps as before, so the rest of the script still fits.
      const joined: [number, number] = [actor, steps + turns[later][1]];
      yield { turns: turns.with(i, joined).toSpliced(later, 1), failures };
      yield { turns: turns.with(later, joined).toSpliced(i, 1), failures };
    } else {
      yield { turns: turns.with(i, [actor, UNTIL_BLOCKED]), failures };
      yield { turns: turns.toSpliced(i, 1), failures };
    }
  }
}

const disorder = ({ turns, failures }: Schedule): number => turns.length + 1000 * failures.length;

class Shrinker {
  private searches = 0;
  private readonly settings: Settings;

  /** `isSame` judges the run that has just ended. */
  constructor(
    public best: Run,
    private readonly isSame: (verdict: Verdict | undefined, program: Program) => boolean,
    private readonly seed: number,
  ) {
    this.settings = controlledSettings(best.machine);
  }

  /** Starts each kind of reduction over after a success, until a pass over them all brings nothing. */
  shrinkProgram(effort: number, timeIsUp: () => boolean): void {
    for (let changed = true; changed;) {
      changed = false;
      for (const reduce of REDUCTIONS) {
        const tried = new Set<string>();
        for (let again = true; again;) {
          again = false;
          for (const ops of reduce(this.best.program.ops)) {
            if (timeIsUp()) return;
            const key = JSON.stringify(ops);
            if (tried.has(key)) continue;
            tried.add(key);
            if ((again = this.tryProgram(ops, effort))) break;
          }
          changed ||= again;
        }
      }
    }
  }

  shrinkSchedule(timeIsUp: () => boolean): void {
    for (let changed = true; changed;) {
      changed = false;
      for (const script of calmerSchedules(this.best.schedule)) {
        if (timeIsUp()) return;
        const verdict = runScript(this.best.program, this.settings, script);
        if (this.isSame(verdict, this.best.program) && disorder(recordedSchedule()) < disorder(this.best.schedule)) {
          changed = this.keep(this.best.program, verdict);
          break;
        }
      }
    }
  }

  private tryProgram(ops: Op[], effort: number): boolean {
    const program = { name: this.best.program.name, ops: tidy(ops) };
    if (program.ops.length === 0) return false;
    const { settings } = this;
    const failures = this.best.schedule.failures.length > 0;
    if (this.keep(program, runScript(program, settings, this.best.schedule))) return true;
    const search = { settings, strategy: 'portfolio' as const, seed: this.seed + ++this.searches, failures };
    // With one thread there is little to choose, though kworkers and the uffd handler still race.
    const schedules = countThreads(program) > 1 || failures ? effort : effort / 8;
    for (let i = 0; i < schedules; i++) if (this.keep(program, runSchedule(program, search, i))) return true;
    return false;
  }

  private keep(program: Program, verdict: Verdict | undefined): boolean {
    if (!this.isSame(verdict, program)) return false;
    this.best = { ...this.best, program, schedule: recordedSchedule() };
    return true;
  }
}

function shrinkRun(shrinker: Shrinker, milliseconds: number): Run {
  const timeIsUp = timer(milliseconds);
  const programTimeIsUp = timer(milliseconds * PROGRAM_SHARE);
  for (const { schedules, whileLongerThan } of EFFORTS) {
    shrinker.shrinkProgram(schedules, () => countOps(shrinker.best.program) <= whileLongerThan || programTimeIsUp());
  }
  shrinker.shrinkSchedule(timeIsUp);
  return shrinker.best;
}

/** Each run must stay clean, and go on taking its share of the cycle's orders. One with no share is dropped. */
function shrinkAcross(last: Run, { classes, earlier }: Across, seed: number, milliseconds: number): Run[] {
  const places = (): number[] =>
    takenOrders()
      .map(([, order]) => (order.actor === undefined ? -1 : placeIn(classes, order)))
      .filter((place) => place >= 0);
  const covered = new Set<number>();
  return [last, ...earlier].flatMap((run) => {
    runScript(run.program, controlledSettings(run.machine), run.schedule);
    const share = places().filter((place) => !covered.has(place));
    if (share.length === 0) return run === last ? [run] : [];
    for (const place of share) covered.add(place);
    const isSame = (verdict: Verdict | undefined): boolean =>
      !verdict && places().filter((place) => share.includes(place)).length === share.length;
    return [shrinkRun(new Shrinker(run, isSame, seed), milliseconds / (earlier.length + 1))];
  });
}

/** One scene of the program, if the finding comes in it alone. */
function startOf(caught: Catch, machine: MachineSettings, seed: number): Pick<Run, 'program' | 'schedule'> {
  for (const { finding, program, schedule } of narrowed(caught, machine, seed))
    if (!caught.origin || originOf({ finding, run: { program, machine, schedule } }) === caught.origin)
      return { program, schedule };
  return { program: caught.program, schedule: caught.schedule };
}

/** The finding is left as it was caught; a replay gives that of the small run. */
export function shrink({ caught, machine, seed, milliseconds }: ShrinkJob): Catch {
  const { finding, across, origin } = caught;
  const whole = { ...startOf(caught, machine, seed), machine };
  const isSame = (verdict: Verdict | undefined, program: Program): boolean =>
    verdict !== undefined &&
    verdict.kind !== 'internal' &&
    verdict.title === finding.title &&
    (!origin ||
      originOf({ finding: toFinding(verdict), run: { program, machine, schedule: recordedSchedule() } }) === origin);
  const [{ program, schedule }, ...earlier] = across
    ? shrinkAcross(whole, across, seed, milliseconds)
    : [shrinkRun(new Shrinker(whole, isSame, seed), milliseconds)];
  return { finding, program, schedule, across: across && { ...across, earlier }, origin };
}
