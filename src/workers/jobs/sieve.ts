// Which findings a search stops for: not those that it was told to pass over, nor those that it has given before.
import type { Finding } from '../../shared/base/finding.js';
import { findingOfCycle, type Lesson, type Run } from '../program/lessons.js';
import type { Catch } from './history.js';
import { isWorthALook, originOf } from './origins.js';

export interface Sifting {
  /** Titles to pass over. */
  known?: string[];
  /** If given, a known title still counts where neither its origin nor the title itself is among these. */
  origins?: string[];
  /** Titles to pass over whatever their origin, and to count. */
  skip?: string[];
  /** Stop for this title alone. */
  wanted?: string;
}

export class Sieve {
  /** How often each title of `skip` came. */
  readonly skipped: number[];
  private readonly looks = new Map<string, number>();

  constructor(private readonly terms: Sifting) {
    this.skipped = terms.skip?.map(() => 0) ?? [];
  }

  /** May make a traced run, after which the machine no longer holds the one that had the finding. */
  catchOf(finding: Finding, run: Run): Catch | undefined {
    const { origins } = this.terms;
    if (this.isSkipped(finding.title)) return undefined;
    const isNew = this.isNew(finding.title);
    const looksInto = origins && !origins.includes(finding.title) && (isWorthALook(this.looks, finding) || isNew);
    const origin = looksInto ? originOf(finding, run) : undefined;
    if (!isNew && (!origin || origin === finding.title || origins?.includes(origin))) return undefined;
    return { finding, program: run.program, schedule: run.schedule, origin };
  }

  admitsCycle(cycle: Lesson[]): boolean {
    const { title } = findingOfCycle(cycle);
    return !this.isSkipped(title) && this.isNew(title);
  }

  /** From now on it is passed over too. */
  remember({ finding, origin }: Catch): void {
    (this.terms.known ??= []).push(finding.title);
    this.terms.origins?.push(origin ?? finding.title);
  }

  isNew(title: string): boolean {
    const { known, skip, wanted } = this.terms;
    return !known?.includes(title) && !skip?.includes(title) && (!wanted || wanted === title);
  }

  private isSkipped(title: string): boolean {
    const index = this.terms.skip?.indexOf(title) ?? -1;
    if (index >= 0) this.skipped[index]++;
    return index >= 0;
  }
}
