// The driver's lines around each site of a trace.
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { InputError } from '../io/errors.js';
import { PACKAGE_ROOT, statOf } from '../io/files.js';
import { readText } from '../io/read-text.js';
import { isDriverPath } from '../options/drivers.js';

const LINES_AROUND = 4;
const MAX_COLUMNS = 200;

export interface Excerpt {
  /** Line numbers: of `lines[0]`, and of the site. */
  first: number;
  line: number;
  lines: string[];
}

/** A built-in driver's sites are relative to the package, and a user's to the working folder. */
function readLines(file: string, driver: string): string[] {
  const own = resolve(file);
  const builtIn = resolve(fileURLToPath(PACKAGE_ROOT), file);
  const mayBeBuiltIn = file.startsWith('src/driver/') && !(isDriverPath(driver) && own === resolve(driver));
  const path = (mayBeBuiltIn ? [builtIn, own] : [own]).find((candidate) => statOf(candidate)?.isFile());
  try {
    return path ? readText(path).split(/\r\n|\r|\n/) : [];
  } catch (error) {
    if (error instanceof InputError) return [];
    throw error;
  }
}

/** null for a site whose file cannot be read. */
export function excerptsOf(sites: readonly string[], driver: string): (Excerpt | null)[] {
  const files = new Map<string, string[]>();
  return sites.map((site) => {
    const [, file, number] = /^(.+):(\d+)$/s.exec(site) ?? [];
    if (!file) return null;
    const lines = files.get(file) ?? readLines(file, driver);
    files.set(file, lines);
    const line = Number(number);
    if (line < 1 || line > lines.length) return null;
    const first = Math.max(1, line - LINES_AROUND);
    return {
      first,
      line,
      lines: lines.slice(first - 1, line + LINES_AROUND).map((text) => text.slice(0, MAX_COLUMNS)),
    };
  });
}
