// Controlled runs of one subject under many schedules.
import type { Finding } from '../../shared/base/finding.js';
import { deriveSeed, Random } from '../../shared/base/random.js';
import type { MachineSettings, Settings } from '../../shared/base/settings.js';
import type { StrategyName } from '../../shared/base/strategy-names.js';
import type { Verdict } from '../../shared/log/report.js';
import { runMachine } from '../../shared/machine.js';
import { recordedSchedule, type Schedule } from '../../shared/sched/schedule.js';
import { strategyIndex } from '../../shared/strategy/index.js';
import { forgetProfile } from '../../shared/strategy/profile.js';
import type { Lesson } from '../program/lessons.js';
import { isStructure, type Program } from '../program/vocabulary.js';
import { type LeadBook, Leads } from '../search/leads.js';
import { controlledSettings, runSubject, type Subject, timer } from './common.js';
import { toFinding } from './describe.js';
import { freshOrders } from './history.js';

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
  /** For a part of a longer exploration: the index of its first schedule, and what earlier parts have left. */
  first?: number;
  leads?: LeadBook;
}

export interface Exploration {
  schedules: number;
  /** For a program: each distinct run of results from its first thread on, with " | " between, and how often it came. */
  outcomes: Map<string, number>;
  /** The results of the last run. */
  results: string[];
  finding?: Finding;
  schedule?: Schedule;
  /** The orders of locks that its clean runs took, each with the first run that did. */
  orders: Lesson[];
  leads: LeadBook;
}

export function outcomeOf({ ops }: Program, results: string[]): string {
  const start = ops.findIndex(({ name }) => name === 'thread');
  return start < 0 ? '' : results.filter((_, i) => i >= start && !isStructure(ops[i])).join(' | ');
}

/** Stops at the first finding. What comes of it depends on the job alone. */
export function explore(job: ExploreJob): Exploration {
  const { subject, machine, strategy, seed, schedules, failures = false, first = 0 } = job;
  const familiar = new Set<number>();
  const settings = controlledSettings(machine);
  const search = { settings, strategy, seed, failures, familiar: 'ops' in subject ? familiar : undefined };
  const leads = new Leads(new Random(first === 0 ? seed : deriveSeed(seed, -first)), job.leads);
  const exploration: Exploration = { schedules: 0, outcomes: new Map(), results: [], orders: [], leads: leads.book };
  forgetProfile();
  for (const stopped = timer(); exploration.schedules < schedules && !stopped();) {
    const results = (exploration.results = new Array<string>('ops' in subject ? subject.ops.length : 0).fill(''));
    const script = strategy === 'portfolio' ? leads.suggest() : undefined;
    const verdict = runSchedule(subject, search, first + exploration.schedules++, results, script);
    if (verdict) return { ...exploration, finding: toFinding(verdict), schedule: recordedSchedule() };
    if (!('ops' in subject)) continue;
    exploration.orders.push(
      ...freshOrders(familiar, () => ({ program: subject, machine, schedule: recordedSchedule() })),
    );
    const outcome = outcomeOf(subject, results);
    if (!outcome) continue;
    exploration.outcomes.set(outcome, (exploration.outcomes.get(outcome) ?? 0) + 1);
    leads.note(outcome, recordedSchedule);
  }
  return exploration;
}
