// The search that follows a schedule that no longer fits. A change seldom moves a race far, so it stays near that schedule.
import { Random } from '../../shared/base/random.js';
import { recordedSchedule, type Schedule } from '../../shared/sched/schedule.js';
import { findingOfCycle, type Run } from '../program/lessons.js';
import { type Catch, catchOfCycle } from '../search/catch.js';
import { controlledSettings, timer } from './common.js';
import { toFinding } from './describe.js';
import { runSchedule } from './explore.js';
import { History } from './history.js';

export interface RefindJob {
  runs: Run[];
  title: string;
  seed: number;
  schedules: number;
  milliseconds: number;
}

/** How far a turn's length, or a failure's place, may have moved. */
const STEP_DRIFTS = [2, 4, 8, 16, 48];
const CHANCE_DRIFTS = [0, 0, 1, 2, 6];
const NEARBY_SHARE = 0.6;

function nearby({ turns, failures }: Schedule, random: Random): Schedule {
  const drift = (value: number, most: number): number => Math.max(0, value + random.below(2 * most + 1) - most);
  const [steps, chances] = [random.pick(STEP_DRIFTS), random.pick(CHANCE_DRIFTS)];
  // The strategy takes over where the script ends.
  const kept = random.chance(0.5) ? turns : turns.slice(0, random.below(turns.length + 1));
  return {
    turns: kept.map(([actor, count]) => [actor, random.chance(0.6) ? drift(count, steps) : count]),
    failures: failures.map(([actor, chance]) => [actor, drift(chance, chances)]),
  };
}

/** A catch with the title if there is one, or else the first other. `machine` is that of its last run. */
export function refind({ runs, title, seed, schedules, milliseconds }: RefindJob): (Catch & Run) | undefined {
  const random = new Random(seed);
  const history = new History();
  const timeIsUp = timer(milliseconds);
  let other: (Catch & Run) | undefined;
  for (let i = 0; i < schedules && !timeIsUp(); i++) {
    const { program, machine, schedule } = runs[i % runs.length];
    const script = i < runs.length ? schedule : random.chance(NEARBY_SHARE) ? nearby(schedule, random) : undefined;
    const settings = controlledSettings(machine);
    const search = { settings, strategy: 'portfolio' as const, seed, failures: !script, familiar: history.familiar };
    const verdict = runSchedule(program, search, Math.floor(i / runs.length), undefined, script);
    const run = (): Run => ({ program, machine, schedule: recordedSchedule() });
    if (verdict) {
      if (other && verdict.kind !== 'internal' && verdict.title !== title) continue;
      other = { ...run(), finding: toFinding(verdict) };
    } else {
      for (const cycle of history.absorb(run))
        if (!other || findingOfCycle(cycle).title === title) other = { ...(catchOfCycle(cycle) as Catch), machine };
    }
    if (other?.finding.title === title) break;
  }
  return other;
}
