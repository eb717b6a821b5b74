// Telling apart findings of one title. Two bugs must differ here, and one bug should not, wherever it is noticed.
import type { Finding, FindingKind } from '../../shared/base/finding.js';

const CITING: FindingKind[] = ['stale-mapping', 'leak', 'use-after-free', 'lock-order'];
const ACCESS = /^(dev\d+ )?(read|write|add|submit|pin)/;

/** A frame of a stack is "name (site)", or only a site. */
const functionOf = (frame: string = ''): string => frame.replace(/ \(.*$/s, '').replace(/^.*\.(?=\w+$)/, '');

/** A loop is stopped at any of its lines, or between two calls of the driver, so go by the call that never ends. */
function endlessCall({ actor, actors, stack }: Finding): string {
  const operation = actors.find(({ name }) => name === actor)?.operation ?? '';
  const access = ACCESS.exec(operation);
  return access ? `a ${access[1] ? 'device' : 'CPU'} access` : functionOf(stack?.at(-1));
}

function placesOf(finding: Finding): (string | undefined)[] {
  const { kind, site, stack, related = [], cycle = [], actors } = finding;
  switch (kind) {
    case 'livelock':
      return [endlessCall(finding)];
    case 'stale-mapping':
    case 'leak': {
      // Whatever comes by later notices it. But a checker that names one of the cited lines blames that one.
      const cited = related.flatMap((row) => row.site ?? []);
      return [cited.find((line) => line === site) ?? cited.at(0) ?? site];
    }
    case 'use-after-free': {
      // Either the free came too early or the user lacked a reference. A function notices it at its first access.
      const freed = related.findLast((row) => row.site);
      return [functionOf(stack?.at(0)), freed?.site];
    }
    case 'deadlock':
      return actors
        .filter(({ name }) => cycle.some((link) => link.startsWith(`${name} `)))
        .map((stuck) => stuck.site)
        .sort();
    case 'lock-order':
      return [site, ...cycle.map((link) => / at (.*)$/s.exec(link)?.[1])].sort();
    default:
      return [site];
  }
}

/** Whether only a traced run, such as a replay, knows the finding's origin. */
export function needsTrace({ kind, site }: Finding): boolean {
  return CITING.includes(kind) || (!site && kind !== 'livelock' && kind !== 'deadlock');
}

export function placesToBlame(finding: Finding): string[] {
  return [...new Set(placesOf(finding))].flatMap((place) => place || []);
}

/** The title, and then the driver's places that are to blame, if there are any. */
export function originOfFinding(finding: Finding): string {
  const places = placesToBlame(finding);
  return places.length > 0 ? `${finding.title} at ${places.join(', ')}` : finding.title;
}
