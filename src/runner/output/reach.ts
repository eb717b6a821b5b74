// What an exhaustive search covered, in words.
import { MAX_RETRIES } from '../../shared/base/budget.js';
import { plural } from '../io/text.js';
import type { ProgramReach, Reach } from '../runs/exhaustion.js';

const MOST_NAMES = 3;

const STOPS = {
  size: 'it is too large for more',
  time: 'the search was stopped there',
  finding: 'the search stopped at a finding',
  stall: 'a run went thousands of steps without finishing a page or an operation, and was not varied after that',
};

export function describeReach({ within, cutBy, schedules }: ProgramReach): string {
  const stop = cutBy.find((cut) => cut in STOPS) as keyof typeof STOPS | undefined;
  if (!within)
    return schedules === 0 ? 'no schedule' : `not all schedules even with no pre-emption; ${STOPS[stop ?? 'time']}`;
  const bounds = [
    within.preemptions !== undefined && plural(within.preemptions, 'pre-emption'),
    within.failures !== undefined && plural(within.failures, 'injected failure'),
    cutBy.includes('retries') && `${MAX_RETRIES} retries in a row`,
  ].filter(Boolean);
  const covered = `every schedule${bounds.length > 0 ? ` with at most ${bounds.join(' and ')}` : ''}`;
  return stop ? `${covered}; ${STOPS[stop]}` : covered;
}

export function reachLines({ complete, exhaustive }: Partial<Reach>): string[] {
  if (!exhaustive) return [];
  const groups = new Map<string, string[]>();
  for (const reach of exhaustive.programs) {
    const text = describeReach(reach);
    if (!groups.get(text)?.push(reach.name)) groups.set(text, [reach.name]);
  }
  const subject = (names: string[]): string =>
    names.length <= MOST_NAMES ? names.join(', ') : `${plural(names.length, 'program')}, such as ${names[0]}`;
  return [
    complete
      ? 'The search is complete.'
      : exhaustive.finished
        ? 'The search is complete within its bounds.'
        : 'The search is not complete.',
    ...[...groups].map(([text, names]) => `  ${subject(names)}: ${text}`),
  ];
}
