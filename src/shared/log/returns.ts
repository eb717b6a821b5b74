// Which line of the driver returned a value. A return leaves no stack, so drivers are compiled with a call of
// `driverReturns` in each. What a traced run notes here is its own thread's.
import { stepCount } from '../actor/clock.js';
import { cpu, settings } from '../actor/cpu.js';
import { actorName } from '../actor/roles.js';
import type { Citation } from './marks.js';
import { driverFrames, ROOT } from './site.js';
import { operationOf } from './snapshot.js';

interface ErrorReturn {
  value: number;
  site: string;
  step: number;
  /** The statement names the errno, and does not pass on another call's. */
  isSource: boolean;
  /** Its stack is formatted only for a finding. */
  place: Error;
}

const ERRORS_KEPT = 64;

const last = { value: undefined as unknown, site: '' };
let errors: ErrorReturn[] = [];

function noteReturn(value: unknown, site: string, isSource: boolean): void {
  last.value = value;
  last.site = site;
  if (typeof value !== 'number' || value >= 0) return;
  if (errors.push({ value, site, isSource, step: stepCount(), place: new Error() }) > ERRORS_KEPT) errors.shift();
}

/** `site` is URL:line:column, and a built-in driver's URL is relative to the build. */
export function driverReturns<T>(site: string, isSource: boolean, value: T): T {
  if (settings.tracing) noteReturn(value, site, isSource);
  return value;
}

const absolute = (site: string): string => (site.startsWith('file:') ? site : ROOT + site);

/** Call before a callback whose return may be asked for. */
export function forgetReturns(): void {
  if (!settings.tracing) return;
  last.site = '';
  errors = [];
}

/** The line at which the callback that has just ended returned `value`, if it did so by a statement. */
export function returnLine(value: unknown): string[] {
  return last.site && value !== undefined && last.value === value ? [absolute(last.site)] : [];
}

/** How the error that a callback has just returned came out: from the innermost function that returned it, outwards. */
export function errorTrail(name: string): Citation[] {
  const trail: ErrorReturn[] = [];
  let depth = 0;
  for (const earlier of settings.tracing ? errors.toReversed() : []) {
    if (earlier.value !== last.value) continue;
    const { length } = driverFrames(earlier.place.stack);
    // One that is no deeper was not passed on by the last, but handled.
    if (length <= depth) break;
    depth = length;
    trail.unshift(earlier);
    if (earlier.isSource) break;
  }
  const who = { actor: actorName(cpu.id), operation: operationOf(cpu.id) };
  const [first, ...passedOn] = trail;
  if (!first) return [];
  const callers = passedOn.length > 0 ? passedOn.map(({ site }) => absolute(site)) : undefined;
  return [
    { what: `the driver returned ${name}`, ...who, step: first.step, order: 0, site: absolute(first.site), callers },
  ];
}
