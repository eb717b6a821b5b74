// Whether a finding with a known title is another bug. That takes a traced run, which is slow, so findings that look
// alike without one are only sampled.
import type { Finding } from '../../shared/base/finding.js';
import type { Run } from '../program/lessons.js';
import { needsTrace, originOfFinding } from '../program/origin.js';
import { toFinding } from './describe.js';
import { play } from './replay.js';

/** Of those that look alike, the first few are traced, and then ever fewer. */
const FIRST_LOOKS = 3;
const MOST_LIKENESSES = 4096;

/** `finding` is what the run gave untraced. */
export function originOf(finding: Finding, run: Run): string | undefined {
  if (!needsTrace(finding)) return originOfFinding(finding);
  const verdict = play(run);
  return verdict && verdict.kind !== 'internal' ? originOfFinding(toFinding(verdict)) : undefined;
}

/** All that an untraced run tells of a finding's cause. */
function likenessOf(finding: Finding): string {
  const operation = finding.actors.find(({ name }) => name === finding.actor)?.operation;
  return `${originOfFinding(finding)} ${`${finding.rule} ${operation}`.replace(/\d+/g, '')}`;
}

/** Counts the finding in `seen`, and says whether it is one to trace. */
export function isWorthALook(seen: Map<string, number>, finding: Finding): boolean {
  if (!needsTrace(finding)) return true;
  const likeness = likenessOf(finding);
  if (seen.size >= MOST_LIKENESSES) seen.clear();
  const times = (seen.get(likeness) ?? 0) + 1;
  seen.set(likeness, times);
  return times <= FIRST_LOOKS || Number.isInteger(Math.sqrt(times));
}
