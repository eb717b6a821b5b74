// The replay file: JSON that people can read, with a version and a checksum.
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { dirname, relative, resolve, sep } from 'node:path';
import type { FindingKind, TraceEvent } from '../../shared/base/finding.js';
import { Limit } from '../../shared/base/layout.js';
import type { MachineSettings } from '../../shared/base/settings.js';
import type { Schedule } from '../../shared/sched/schedule.js';
import { formatOps } from '../../workers/program/format.js';
import type { Program } from '../../workers/program/vocabulary.js';
import { InputError } from '../io/errors.js';
import { readText } from '../io/read-text.js';
import { isDriverPath } from '../options/drivers.js';
import { machineFor } from '../program/machine.js';
import { bare, parsePrograms } from '../program/parse.js';

export const REPLAY_FORMAT = 'mirrorlab-replay';
const REPLAY_VERSION = 1;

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
  finding: { kind: FindingKind; title: string };
  settings: MachineSettings;
  program: Program;
  turns: Turn[];
  failures: Schedule['failures'];
  digest: string;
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
  { driver, finding, settings, program, turns, failures, digest }: Replay,
  path: string,
): string {
  const source = isDriverPath(driver)
    ? { driver: `./${relative(dirname(path), driver).split(sep).join('/')}`, driverPath: resolve(driver) }
    : { driver };
  const content = {
    format: REPLAY_FORMAT,
    version: REPLAY_VERSION,
    ...source,
    finding,
    settings,
    program: formatOps(program),
    turns,
    failures,
    digest,
  };
  const lines = Object.entries({ ...content, checksum: checksumOf(content) }).map(([key, value]) => {
    const items = Array.isArray(value) ? value.map((item) => `    ${JSON.stringify(item)}`) : [];
    return `  "${key}": ${items.length > 0 ? `[\n${items.join(',\n')}\n  ]` : JSON.stringify(value)}`;
  });
  return `{\n${lines.join(',\n')}\n}\n`;
}

type Stored = Omit<Replay, 'program'> & {
  format: unknown;
  version: unknown;
  driverPath?: string;
  program: string[];
  checksum: unknown;
};

function parseStored(text: string, path: string): Stored {
  let stored: Stored | null;
  try {
    stored = JSON.parse(text) as Stored | null;
  } catch {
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

function isWellFormed({ version, driver, finding, settings, program, turns, failures }: Stored): boolean {
  const isCount = (value: unknown, end: number): boolean =>
    Number.isInteger(value) && (value as number) >= 0 && (value as number) < end;
  const isPair = (slot: unknown, count: unknown): boolean => isCount(slot, Limit.actors) && isCount(count, 2 ** 31);
  return (
    version === REPLAY_VERSION &&
    typeof driver === 'string' &&
    typeof finding?.title === 'string' &&
    settings instanceof Object &&
    Array.isArray(program) &&
    Array.isArray(turns) &&
    turns.length <= Limit.turns &&
    turns.every((turn) => isPair(turn?.slot, turn?.steps)) &&
    Array.isArray(failures) &&
    failures.length <= Limit.failures &&
    failures.every((pair) => pair?.length === 2 && isPair(pair[0], pair[1]))
  );
}

function locateDriver({ driver, driverPath }: Stored, path: string): string {
  if (!isDriverPath(driver)) return driver;
  const nearby = resolve(dirname(path), driver);
  return !existsSync(nearby) && driverPath !== undefined && existsSync(driverPath) ? driverPath : nearby;
}

export function readReplay(path: string): Replay {
  const stored = parseStored(readText(path), path);
  const program = bare(parsePrograms(stored.program.join('\n'), `${path} (program)`)[0]);
  const { finding, turns, failures, digest } = stored;
  return {
    driver: locateDriver(stored, path),
    finding,
    settings: machineFor([program], stored.settings),
    program,
    turns,
    failures,
    digest,
  };
}
