// Which driver a replay runs. A replay file may be anyone's, and name any file here, so what it names is vetted.
import { InputError } from '../io/errors.js';
import { readablePath } from '../io/sites.js';
import { printToStderr } from '../io/text.js';
import { planDriver } from '../lab/c-driver.js';
import { cInputsOf, type COptions, flagsOfC, givenCFlag, mapPaths } from '../options/c-options.js';
import { isCDriver, isDriverPath } from '../options/drivers.js';
import { vetFlags } from './c-build.js';
import type { Replay } from './file.js';

interface Subject extends COptions {
  driver?: string;
}

type Announce = (lines: string[]) => void;

async function vetModule(driver: string, path: string): Promise<void> {
  let problem: string | undefined;
  try {
    const why = (await import('../user-driver/vet.js')).whyNoDriver(driver);
    problem = why && `${readablePath(driver)} is no driver: ${why}`;
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    problem = error.message;
  }
  if (problem) throw new InputError(`${path}: the file that it names was not run. ${problem}. --driver gives another`);
}

/** Each option that is given takes the place of the recorded one. */
function cSubject(driver: string, { c }: Replay, path: string, given: Subject, announce?: Announce): Subject {
  const kept: COptions = {
    source: given.source === undefined && c?.source.length ? c.source : undefined,
    cflags: given.cflags === undefined && c?.cflags.length ? c.cflags : undefined,
    headers: given.headers === undefined ? c?.headers : undefined,
  };
  vetFlags(cInputsOf(kept).cflags, path);
  const inputs = cInputsOf({
    source: given.source ?? kept.source,
    cflags: given.cflags ?? kept.cflags,
    headers: given.headers ?? kept.headers,
  });
  if (given.driver === undefined || givenCFlag(kept)) {
    const words = [isDriverPath(driver) ? readablePath(driver) : driver, ...flagsOfC(mapPaths(inputs, shortPath))];
    announce?.([`Building for the replay file: ${words.join(' ')}`]);
  }
  const release = planDriver(driver, inputs)?.headers.release;
  if (c?.release !== undefined && c.release !== release)
    (announce ?? printToStderr)([
      `Warning: the file was recorded with the headers of ${c.release}, and these are of ${release}.`,
    ]);
  return { driver, ...inputs };
}

const shortPath = (path: string): string => readablePath(path) || '.';

/** `announce` is told before anything is run or built that only the file names. */
export async function subjectOf(recorded: Replay, path: string, given: Subject, announce?: Announce): Promise<Subject> {
  const { driver = recorded.driver, source, cflags, headers } = given;
  if (isCDriver(driver)) return cSubject(driver, recorded, path, given, announce);
  if (given.driver === undefined && isDriverPath(driver)) {
    await vetModule(driver, path);
    announce?.([`Running ${readablePath(driver)}, the driver that the replay file names.`]);
  }
  return { driver, source, cflags, headers };
}
