import { type Feature, FEATURES } from '../../workers/program/features.js';
import { InputError } from '../io/errors.js';
import { quote, suggest } from '../io/suggest.js';

/** The value of `--features`. */
export function splitFeatures(list: string): string[] {
  return list.toLowerCase().split(/[\s,]+/);
}

export function featuresOf(names: string[] | undefined): Feature[] | undefined {
  if (names?.includes('all')) return [...FEATURES];
  if (names !== undefined && !Array.isArray(names))
    throw new InputError('the option `features` is a list of names, such as ["fork", "uffd"]');
  const words = [...FEATURES, 'all', 'none'];
  const unknown = names?.find((name) => !words.includes(name));
  if (unknown !== undefined) throw new InputError(`there is no feature ${quote(unknown)}; ${suggest(unknown, words)}`);
  return names && FEATURES.filter((feature) => names.includes(feature));
}
