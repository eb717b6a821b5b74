import { type Feature, FEATURES } from '../../workers/program/features.js';
import { InputError } from '../io/errors.js';
import { quote, suggest } from '../io/suggest.js';

/** The value of `--features`. */
export function splitFeatures(list: string): string[] {
  return list.toLowerCase().split(/[\s,]+/);
}

export function featuresOf(names: string[] | undefined): Feature[] | undefined {
  const words = [...FEATURES, 'all', 'none'];
  const unknown = names?.find((name) => !words.includes(name));
  if (unknown !== undefined) throw new InputError(`there is no feature ${quote(unknown)}; ${suggest(unknown, words)}`);
  return names && FEATURES.filter((feature) => names.includes(feature) || names.includes('all'));
}
