import * as errnos from './errno.js';

const NAMES = new Map(Object.entries(errnos).map(([name, value]) => [-value, name]));

export function describeErrno(result: number): string {
  return NAMES.has(result) ? `-${NAMES.get(result)}` : String(result);
}
