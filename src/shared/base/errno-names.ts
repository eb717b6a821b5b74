import * as errnos from './errno.js';

const NAMES = new Map(Object.entries(errnos).map(([name, value]) => [-value, name]));

/** For a negative result. */
export function errnoName(error: number): string {
  return NAMES.get(error) ?? `E${-error}`;
}
