// A rare outcome usually has rarer neighbours: schedules that start the same way and part from it later.
import type { Random } from '../../shared/base/random.js';
import type { Schedule } from '../../shared/sched/schedule.js';

const FOLLOW_CHANCE = 0.6;
const KEPT_PER_OUTCOME = 4;
const MAX_OUTCOMES = 512;

interface Lead {
  /** Times seen, plus times followed. */
  wear: number;
  schedules: Schedule[];
}

/** By outcome. */
export type LeadBook = Map<string, Lead>;

/** Adds to `all` what one machine did, which began with `before` and ended with `after`. It changes none of them. */
export function joinLeads(all: LeadBook, before: LeadBook, after: LeadBook): LeadBook {
  const joined = new Map(all);
  for (const [outcome, { wear, schedules }] of after) {
    const added = wear - (before.get(outcome)?.wear ?? 0);
    if (added > 0 && (joined.has(outcome) || joined.size < MAX_OUTCOMES))
      joined.set(outcome, { wear: (all.get(outcome)?.wear ?? 0) + added, schedules });
  }
  return joined;
}

export class Leads {
  constructor(
    private readonly random: Random,
    readonly book: LeadBook = new Map(),
  ) {}

  note(outcome: string, schedule: () => Schedule): void {
    const lead = this.book.get(outcome) ?? { wear: 0, schedules: [] };
    if (lead.wear++ === 0 && this.book.size < MAX_OUTCOMES) this.book.set(outcome, lead);
    if (lead.schedules.length < KEPT_PER_OUTCOME) lead.schedules.push(schedule());
    else if (this.random.chance(0.1)) lead.schedules[this.random.below(KEPT_PER_OUTCOME)] = schedule();
  }

  /** Often, the start of a schedule that gave one of the least worn outcomes. */
  suggest(): Schedule | undefined {
    const { random } = this;
    const leads = [...this.book.values()];
    if (leads.length < 2 || !random.chance(FOLLOW_CHANCE)) return undefined;
    let ticket = random.next() * leads.reduce((total, { wear }) => total + 1 / wear, 0);
    const lead = leads.find(({ wear }) => (ticket -= 1 / wear) < 0) ?? leads[0];
    lead.wear++;
    const { turns, failures } = random.pick(lead.schedules);
    const last = random.below(turns.length);
    const [actor, steps] = turns[last];
    return { turns: [...turns.slice(0, last), [actor, 1 + random.below(steps)]], failures };
  }
}
