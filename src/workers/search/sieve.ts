// Which findings a search stops for: not those that it was told to pass over, nor those that it has given before.
// Whether one with a known title is another bug takes a traced run, which is slow, so those that look alike are sampled.
import type { Finding } from '../../shared/base/finding.js';
import { needsTrace, originOfFinding } from '../program/origin.js';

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

/** Of those that look alike, the first few are traced, and then ever fewer. */
const FIRST_LOOKS = 3;
const MOST_LIKENESSES = 4096;

/** All that an untraced run tells of a finding's cause. */
function likenessOf(finding: Finding): string {
  const operation = finding.actors.find(({ name }) => name === finding.actor)?.operation;
  return `${originOfFinding(finding)} ${`${finding.rule} ${operation}`.replace(/\d+/g, '')}`;
}

export function isNew(title: string, { known, skip, wanted }: Sifting): boolean {
  return !known?.includes(title) && !skip?.includes(title) && (!wanted || wanted === title);
}

export class Sieve {
  readonly terms: Sifting;
  /** How often each title of `skip` came. */
  readonly skipped: number[];
  private readonly looks = new Map<string, number>();

  constructor({ known = [], origins, skip = [], wanted }: Sifting) {
    this.terms = { known: [...known], origins: origins && [...origins], skip, wanted };
    this.skipped = skip.map(() => 0);
  }

  /** Whether `admit` should be told its origin. Ask once for each finding. Those of another `scope` never look alike. */
  needsOrigin(finding: Finding, scope: string = ''): boolean {
    const { origins, skip } = this.terms;
    if (!origins || origins.includes(finding.title) || skip?.includes(finding.title)) return false;
    return this.isWorthALook(finding, scope) || isNew(finding.title, this.terms);
  }

  /** What it admits is passed over from then on. */
  admit(title: string, origin?: string): boolean {
    const { known, origins, skip = [] } = this.terms;
    if (skip.includes(title)) this.skipped[skip.indexOf(title)]++;
    if (!isNew(title, this.terms) && (!origin || origin === title || origins?.includes(origin))) return false;
    known?.push(title);
    origins?.push(origin ?? title);
    return true;
  }

  private isWorthALook(finding: Finding, scope: string): boolean {
    if (!needsTrace(finding)) return true;
    const likeness = `${scope} ${likenessOf(finding)}`;
    if (this.looks.size >= MOST_LIKENESSES) this.looks.clear();
    const times = (this.looks.get(likeness) ?? 0) + 1;
    this.looks.set(likeness, times);
    return times <= FIRST_LOOKS || Number.isInteger(Math.sqrt(times));
  }
}
