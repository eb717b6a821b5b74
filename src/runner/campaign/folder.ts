// Reads a soak folder. That needs no lock, as soak.json is only ever replaced whole.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { CountedSource } from '../coverage/counts.js';
import { fileProblem, InputError } from '../io/errors.js';
import { parseJson } from '../io/json.js';
import { campaignCoverage } from './driver-coverage.js';
import {
  describeMismatch,
  exampleOf,
  JUNIT_FILE,
  REPLAYS,
  SOAK_FORMAT,
  SOAK_VERSION,
  type State,
  STATE_FILE,
  stateSchema,
} from './format.js';
import { type SoakReport, summarise } from './summary.js';

export type { Occurrences, ProgressPoint, SoakError, SoakFinding, SoakReport } from './summary.js';

function parseState(text: string, path: string): State {
  const damaged = (why: string): InputError =>
    new InputError(`${path}: the file is damaged (${why}); restore it, or use a new folder`);
  const stored = parseJson(text) as { format?: unknown; version?: unknown } | null | undefined;
  if (stored === undefined) throw damaged('it is not whole JSON, or is nested too deeply');
  if (stored?.format !== SOAK_FORMAT) throw new InputError(`${path}: this is not a file that "mirrorlab soak" wrote`);
  if (typeof stored.version === 'number' && stored.version > SOAK_VERSION) {
    throw new InputError(
      `${path}: the folder is of soak version ${stored.version}, and this mirrorlab reads up to ${SOAK_VERSION}; upgrade mirrorlab`,
    );
  }
  const { data: state, error } = stateSchema.safeParse(stored);
  if (error) throw damaged(describeMismatch(error));
  if (state.shards.some(({ findings }) => findings.some((tally) => !exampleOf(state, tally))))
    throw damaged('a finding has no example');
  return state;
}

/** Undefined if no campaign has begun there. */
export function readStateIfAny(dir: string): State | undefined {
  if (dir === '') throw new InputError("a folder's name cannot be empty");
  const path = join(dir, STATE_FILE);
  // Looked for first: these are made after soak.json, which another soak may be about to write.
  const stray = [REPLAYS, JUNIT_FILE].find((name) => existsSync(join(dir, name)));
  let text: string;
  try {
    if (!statSync(path).isFile()) throw new Error('this is not a file');
    text = readFileSync(path, 'utf8');
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    if (code === 'ENOTDIR') throw new InputError(`${dir}: a file is in the way; a soak needs a folder`);
    if (code !== 'ENOENT') throw fileProblem(path, cause);
    if (stray)
      throw new InputError(`${dir}: it holds ${stray} but no ${STATE_FILE}; restore that, or use a new folder`);
    return undefined;
  }
  return parseState(text, path);
}

export function readState(dir: string): State {
  const state = readStateIfAny(dir);
  if (state?.shards.length) return state;
  if (state) throw new InputError(`${dir}: the merge that made this folder was cut short; run it again`);
  throw new InputError(
    `${dir}: ${existsSync(dir) ? `this is not a soak folder, as it has no ${STATE_FILE}` : 'there is no such folder'}`,
  );
}

/** The whole campaign so far, as `soak --json` prints it. Throws an InputError if the folder cannot be used. */
export function readSoak(dir: string): SoakReport {
  return summarise(readState(dir), dir);
}

/** With the text and the counts of each of its drivers' files. */
export function readSoakWithSources(dir: string): { report: SoakReport; files: CountedSource[] } {
  const state = readState(dir);
  return { report: summarise(state, dir), files: campaignCoverage(state).files };
}
