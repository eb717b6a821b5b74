import type { Finding } from '../../shared/base/finding.js';
import type { Run } from '../program/lessons.js';
import { needsTrace, originOfFinding } from '../program/origin.js';
import { toFinding } from './describe.js';
import { play } from './replay.js';

/** `finding` is what the run gave untraced. This may make a traced run, which the machine then holds in its place. */
export function originOf({ finding, run }: { finding: Finding; run: Run }): string | undefined {
  if (!needsTrace(finding)) return originOfFinding(finding);
  const verdict = play(run);
  return verdict && verdict.kind !== 'internal' ? originOfFinding(toFinding(verdict)) : undefined;
}
