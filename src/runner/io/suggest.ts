import { closest, distance } from 'fastest-levenshtein';

const MAX_SHOWN = 40;

/** Quotes what the user wrote, shortened, with line ends and escapes spelled out. */
export function quote(text: string): string {
  return JSON.stringify(text.length > MAX_SHOWN ? `${text.slice(0, MAX_SHOWN)}...` : text);
}

/** The nearest choice if one is near, or else all of them. */
export function suggest(word: string, choices: readonly string[]): string {
  const typed = word.slice(0, MAX_SHOWN);
  const nearest = choices.length > 0 ? closest(typed, choices) : '';
  return nearest && distance(typed, nearest) <= Math.floor(nearest.length / 2)
    ? `did you mean ${quote(nearest)}?`
    : `use one of: ${choices.join(', ')}`;
}
