import { FINDING_KINDS } from '../../shared/base/finding.js';
import { InputError } from '../io/errors.js';

const KIND = new RegExp(`^(${FINDING_KINDS.join('|')}): (?=\\S)`);

/** The values of `--skip`. A finding is printed as "kind: title", and may be named by that whole line. */
export function titlesOf(skip: unknown = []): string[] {
  if (!Array.isArray(skip) || !skip.every((title) => typeof title === 'string' && title.trim() !== ''))
    throw new InputError(
      '--skip needs the title of a finding, as a hunt prints it; the option `skip` is a list of them',
    );
  return [...new Set((skip as string[]).map((title) => title.replace(KIND, '')))];
}
