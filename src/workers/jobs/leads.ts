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

export class Leads {
  private readonly byOutcome = new Map<string, Lead>();

  constructor(private readonly random: Random) {}

  note(outcome: string, schedule: () => Schedule): void {
    const lead = this.byOutcome.get(outcome) ?? { wear: 0, schedules: [] };
    if (lead.wear++ === 0 && this.byOutcome.size < MAX_OUTCOMES) this.byOutcome.set(outcome, lead);
    if (lead.schedules.length < KEPT_PER_OUTCOME) lead.schedules.push(schedule());
    else if (this.random.chance(0.1)) lead.schedules[this.random.below(KEPT_PER_OUTCOME)] = schedule();
  }

  /** Often, the start of a schedule that gave one of the least worn outcomes. */
  suggest(): Schedule | undefined {
    const { random } = this;
    const leads = [...this.byOutcome.values()];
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
