// Tells apart a campaign's findings of one title, in words that are the same in whatever folder the driver lies.
import type { Finding } from '../../shared/base/finding.js';
import { needsTrace, placesToBlame } from '../../workers/program/origin.js';
import { compareText, SOAK_LIMITS } from './texts.js';

/** Such as "my-driver.ts:40". `finding` is readable, and was traced if it needs that. */
export function originOf(finding: Finding): string | undefined {
  const places = new Set(placesToBlame(finding).map((place) => place.replace(/^.*[\\/]/s, '')));
  return [...places].sort(compareText).join(', ').slice(0, SOAK_LIMITS.text).toWellFormed() || undefined;
}

/** A free run is not traced, and is stopped wherever its other actors happen to be. */
export function originOfFreeRun(finding: Finding): string | undefined {
  return needsTrace(finding) || ['deadlock', 'livelock'].includes(finding.kind) ? undefined : originOf(finding);
}

export function keyOfBug(title: string, origin?: string): string {
  return origin === undefined ? title : `${title} at ${origin}`;
}
