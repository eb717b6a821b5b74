import { InputError } from '../io/errors.js';

/** The values of `--skip`. */
export function titlesOf(skip: unknown = []): string[] {
  if (!Array.isArray(skip) || !skip.every((title) => typeof title === 'string' && title.trim() !== ''))
    throw new InputError(
      '--skip needs the title of a finding, as a hunt prints it; the option `skip` is a list of them',
    );
  return [...new Set(skip as string[])];
}
