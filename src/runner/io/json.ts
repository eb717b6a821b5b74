// JSON that comes from users' files, and JSON for other tools to read.

/** Far more than any of our formats has, and far less than would overflow the stack of whatever walks it. */
const MAX_DEPTH = 64;

/** Undefined if the text is not whole JSON, or is nested too deeply to be ours. */
export function parseJson(text: string): unknown {
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch {
    return undefined;
  }
  let level = [parsed];
  for (let depth = 0; depth <= MAX_DEPTH && level.length > 0; depth++)
    level = level.flatMap((value) => (value instanceof Object ? Object.values(value as Record<string, unknown>) : []));
  return level.length === 0 ? parsed : undefined;
}

/** Half a surrogate pair becomes U+FFFD: strict readers, such as Perfetto's, refuse the whole file for its escape. */
export function toJson(value: unknown): string {
  return JSON.stringify(value, (_, each: unknown) => (typeof each === 'string' ? each.toWellFormed() : each));
}
