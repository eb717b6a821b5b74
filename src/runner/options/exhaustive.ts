import { UNBOUNDED } from '../../shared/base/budget.js';
import { InputError } from '../io/errors.js';
import { checkInteger, LIMITS } from '../io/limits.js';

export const EXHAUSTIVE = 'exhaustive';

interface Options {
  strategy?: string;
  preemptions?: number;
}

export const isExhaustive = ({ strategy }: Options): boolean => String(strategy).toLowerCase() === EXHAUSTIVE;

/** The bound on pre-emptions, or undefined if the search is not exhaustive. */
export function boundOf(options: Options): number | undefined {
  const { preemptions } = options;
  if (preemptions === undefined) return isExhaustive(options) ? UNBOUNDED : undefined;
  if (!isExhaustive(options)) throw new InputError('--preemptions needs --strategy exhaustive');
  return checkInteger('--preemptions', preemptions, 0, LIMITS.preemptions);
}
