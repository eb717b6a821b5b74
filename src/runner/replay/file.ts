// The replay file: JSON that people can read, with a version and a checksum.
import { createHash } from 'node:crypto';
import { resolve } from 'node:path';
import type { FindingKind, TraceEvent } from '../../shared/base/finding.js';
import { Limit } from '../../shared/base/layout.js';
import type { MachineSettings } from '../../shared/base/settings.js';
import type { Schedule } from '../../shared/sched/schedule.js';
import type { Across } from '../../workers/search/catch.js';
import { formatOps } from '../../workers/program/format.js';
import type { Program } from '../../workers/program/vocabulary.js';
import { InputError } from '../io/errors.js';
import { parseJson, toJson } from '../io/json.js';
import { readText } from '../io/read-text.js';
import { isDriverPath } from '../options/drivers.js';
import { isWellFormedC, locateFrom, nameFrom, type RecordedC, restoreC, storeC, type StoredC } from './c-build.js';
import { restoreRun, type StoredRun, storeRun } from './stored-run.js';

export const REPLAY_FORMAT = 'mirrorlab-replay';
const REPLAY_VERSION = 2;

/** One actor's run between two context switches. */
export interface Turn {
  slot: number;
  steps: number;
  /** The actor's name, and the last thing it did: these show where a schedule stops fitting. */
  actor: string;
  until: string;
}

export interface Replay {
  /** A --driver value. */
  driver: string;
  c?: RecordedC;
  finding: { kind: FindingKind; title: string };
  settings: MachineSettings;
  program: Program;
  turns: Turn[];
  failures: Schedule['failures'];
  /** Empty if the file was put together from runs that were not traced. */
  digest: string;
  across?: Across;
}

export function describeTurns({ turns }: Schedule, events: readonly TraceEvent[]): Turn[] {
  let lastStep = 0;
  let next = 0;
  return turns.map(([slot, steps]) => {
    const first = next;
    lastStep += steps;
    while (next < events.length && events[next].step <= lastStep) next++;
    const last = next > first ? events[next - 1] : undefined;
    return { slot, steps, actor: last?.actor ?? '', until: last?.text ?? '' };
  });
}

export function scheduleOf({ turns, failures }: Replay): Schedule {
  return { turns: turns.map(({ slot, steps }) => [slot, steps]), failures };
}

/** A JSON tool may put the keys in another order, which is no edit. */
function withSortedKeys(_key: string, value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}

const checksumOf = (content: object): string =>
  createHash('sha256').update(JSON.stringify(content, withSortedKeys)).digest('hex').slice(0, 16);

/** `path` is where the text will be kept: a driver file is named both from there and in full, so either may move. */
export function formatReplay(
  { driver, c, finding, settings, program, turns, failures, digest, across }: Replay,
  path: string,
): string {
  const source = isDriverPath(driver) ? { driver: nameFrom(path, driver), driverPath: resolve(driver) } : { driver };
  const content = {
    format: REPLAY_FORMAT,
    version: REPLAY_VERSION,
    ...source,
    ...storeC(c, path),
    finding,
    settings,
    ...(across && { cycle: across.classes, earlier: across.earlier.map(storeRun) }),
    program: formatOps(program),
    turns,
    failures,
    digest,
  };
  const checksum = checksumOf(parseJson(toJson(content)) as object);
  const lines = Object.entries({ ...content, checksum }).map(([key, value]) => {
    const items = Array.isArray(value) ? value.map((item) => `    ${toJson(item)}`) : [];
    return `  "${key}": ${items.length > 0 ? `[\n${items.join(',\n')}\n  ]` : toJson(value)}`;
  });
  return `{\n${lines.join(',\n')}\n}\n`;
}

type Stored = Omit<Replay, 'program' | 'across'> &
  StoredC & {
    cycle?: string[];
    earlier?: StoredRun[];
    format: unknown;
    version: unknown;
    driverPath?: string;
    program: string[];
    checksum: unknown;
  };

function parseStored(text: string, path: string): Stored {
  const stored = parseJson(text) as Stored | null | undefined;
  if (stored === undefined) {
    const ours = text.includes(REPLAY_FORMAT);
    throw new InputError(
      `${path}: ${ours ? 'the replay file is cut short or damaged' : 'this is not a replay file'}; "mirrorlab hunt" writes a new one`,
    );
  }
  if (stored?.format !== REPLAY_FORMAT)
    throw new InputError(`${path}: this is not a replay file; "mirrorlab hunt" writes one`);
  if (typeof stored.version === 'number' && stored.version > REPLAY_VERSION) {
    throw new InputError(
      `${path}: the file is of replay version ${stored.version}, and this mirrorlab reads up to ${REPLAY_VERSION}; upgrade mirrorlab`,
    );
  }
  const { checksum, ...content } = stored;
  if (checksum !== checksumOf(content) || !isWellFormed(stored)) {
    throw new InputError(
      `${path}: the replay file was edited or damaged. To try a changed program, put it in a .hmm file and run "mirrorlab hunt FILE"`,
    );
  }
  return stored;
}

const isCount = (value: unknown, end: number): boolean =>
  Number.isInteger(value) && (value as number) >= 0 && (value as number) < end;

const arePairs = (pairs: [number, number][], most: number): boolean =>
  Array.isArray(pairs) &&
  pairs.length <= most &&
  pairs.every((pair) => pair?.length === 2 && isCount(pair[0], Limit.actors) && isCount(pair[1], 2 ** 31));

const isRun = (run: StoredRun): boolean =>
  run?.settings instanceof Object &&
  Array.isArray(run.program) &&
  arePairs(run.turns, Limit.turns) &&
  arePairs(run.failures, Limit.failures);

function isWellFormed(stored: Stored): boolean {
  const { version, driver, finding, turns, cycle = [], earlier = [] } = stored;
  return (
    isCount(version, REPLAY_VERSION + 1) &&
    version !== 0 &&
    typeof driver === 'string' &&
    isWellFormedC(stored) &&
    typeof finding?.title === 'string' &&
    Array.isArray(turns) &&
    isRun({ ...stored, turns: turns.map((turn) => [turn?.slot, turn?.steps]) }) &&
    Array.isArray(cycle) &&
    cycle.every((name) => typeof name === 'string') &&
    Array.isArray(earlier) &&
    earlier.every(isRun)
  );
}

export function readReplay(path: string): Replay {
  const stored = parseStored(readText(path), path);
  // A setting that an older version lacks takes its default.
  const { program, machine } = restoreRun({ ...stored, turns: [] }, `${path} (program)`);
  const { driver, driverPath, finding, turns, failures, digest, cycle, earlier = [] } = stored;
  return {
    driver: isDriverPath(driver) ? locateFrom(path, driver, driverPath) : driver,
    ...(stored.c && { c: restoreC(stored, path) }),
    finding: { ...finding, title: finding.title.toWellFormed() },
    settings: machine,
    program,
    turns,
    failures,
    digest,
    across: cycle && { classes: cycle, earlier: earlier.map((run) => restoreRun(run, `${path} (earlier program)`)) },
  };
}
