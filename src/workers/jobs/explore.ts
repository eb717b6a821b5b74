// Controlled runs of one subject under many schedules.
import type { Finding } from '../../shared/base/finding.js';
import { deriveSeed, Random } from '../../shared/base/random.js';
import type { MachineSettings, Settings } from '../../shared/base/settings.js';
import type { StrategyName } from '../../shared/base/strategy-names.js';
import type { Verdict } from '../../shared/log/report.js';
import { runMachine } from '../../shared/machine.js';
import { recordedSchedule, type Schedule } from '../../shared/sched/schedule.js';
import { strategyIndex } from '../../shared/strategy/index.js';
import type { Lesson } from '../program/lessons.js';
import { isStructure, type Program } from '../program/vocabulary.js';
import { controlledSettings, runSubject, type Subject, timer } from './common.js';
import { toFinding } from './describe.js';
import { type Catch, catchOfCycle, History } from './history.js';
import { Leads } from './leads.js';

/** Half of the runs that may have failures have none, so that plain races keep their share. */
const FAILURE_RATES = [0, 0.03, 0, 0.15];

export interface Search {
  settings: Settings;
  strategy: StrategyName;
  seed: number;
  failures: boolean;
  familiar?: ReadonlySet<number>;
}

/** The `index`th schedule of a search. With a `script`, the strategy takes over where that ends. */
export function runSchedule(
  subject: Subject,
  search: Search,
  index: number,
  results?: string[],
  script?: Schedule,
): Verdict | undefined {
  const seed = deriveSeed(search.seed, index);
  const failureRate = search.failures ? FAILURE_RATES[seed % FAILURE_RATES.length] : 0;
  const plan = {
    settings: search.settings,
    seed,
    strategy: strategyIndex(search.strategy, index),
    failureRate,
    script,
    familiar: search.familiar,
  };
  return runMachine(plan, () => runSubject(subject, results));
}

export function runScript(
  subject: Subject,
  settings: Settings,
  script: Schedule,
  results?: string[],
): Verdict | undefined {
  return runMachine({ settings, seed: 0, script }, () => runSubject(subject, results));
}

export interface ExploreJob {
  subject: Subject;
  machine: MachineSettings;
  strategy: StrategyName;
  seed: number;
  schedules: number;
  failures?: boolean;
  /** What lockdep has learnt so far in this command. */
  lessons?: Lesson[];
}

export interface Exploration {
  schedules: number;
  /** For a program: each distinct run of results from its first thread on, with " | " between, and how often it came. */
  outcomes: Map<string, number>;
  /** The results of the last run. */
  results: string[];
  finding?: Finding;
  schedule?: Schedule;
  /** Cycles of lock orders between runs. They do not end the exploration. */
  cycles: Catch[];
  lessons: Lesson[];
}

export function outcomeOf({ ops }: Program, results: string[]): string {
  const start = ops.findIndex(({ name }) => name === 'thread');
  return start < 0 ? '' : results.filter((_, i) => i >= start && !isStructure(ops[i])).join(' | ');
}

/** Stops at the first finding. */
export function explore({
  subject,
  machine,
  strategy,
  seed,
  schedules,
  failures = false,
  lessons,
}: ExploreJob): Exploration {
  const history = new History(lessons);
  const familiar = 'ops' in subject ? history.familiar : undefined;
  const search = { settings: controlledSettings(machine), strategy, seed, failures, familiar };
  const exploration: Omit<Exploration, 'lessons'> = { schedules: 0, outcomes: new Map(), results: [], cycles: [] };
  const leads = new Leads(new Random(seed));
  for (const stopped = timer(); exploration.schedules < schedules && !stopped();) {
    const results = (exploration.results = new Array<string>('ops' in subject ? subject.ops.length : 0).fill(''));
    const script = strategy === 'portfolio' ? leads.suggest() : undefined;
    const verdict = runSchedule(subject, search, exploration.schedules++, results, script);
    if (verdict)
      return { ...exploration, finding: toFinding(verdict), schedule: recordedSchedule(), lessons: history.lessons };
    if (!('ops' in subject)) continue;
    for (const cycle of history.absorb(() => ({ program: subject, machine, schedule: recordedSchedule() })))
      exploration.cycles.push(catchOfCycle(cycle) as Catch);
    const outcome = outcomeOf(subject, results);
    if (!outcome) continue;
    exploration.outcomes.set(outcome, (exploration.outcomes.get(outcome) ?? 0) + 1);
    leads.note(outcome, recordedSchedule);
  }
  return { ...exploration, lessons: history.lessons };
}
