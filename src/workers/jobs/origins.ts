// Telling apart findings of one title. A stale entry or a leak is put down to the line that made it, and in a whole
// driver another line is another bug. Only a traced run knows that line.
import type { Finding, FindingKind } from '../../shared/base/finding.js';
import type { Run } from '../program/lessons.js';
import { play } from './replay.js';

const KINDS: FindingKind[] = ['stale-mapping', 'leak'];
/** Tracing is slow, so only this many findings of one wording are looked into. */
const LOOKS = 6;

export function originOf(run: Run): string {
  const verdict = play(run);
  return verdict && verdict.kind !== 'internal' ? `${verdict.title} at ${verdict.site}` : '';
}

export class Origins {
  private readonly looks = new Map<string, number>();

  constructor(private readonly known: string[]) {}

  /** The finding's origin, if it has one that is not known yet. */
  fresh({ kind, rule }: Finding, run: Run): string | undefined {
    const wording = rule.replace(/\d+/g, '');
    const looks = this.looks.get(wording) ?? 0;
    if (!KINDS.includes(kind) || looks === LOOKS) return undefined;
    this.looks.set(wording, looks + 1);
    const origin = originOf(run);
    return origin && !this.known.includes(origin) ? origin : undefined;
  }
}
