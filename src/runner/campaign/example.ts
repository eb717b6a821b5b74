// From what a batch saw to the case that a folder keeps.
import { join } from 'node:path';
import { countOps } from '../../workers/program/vocabulary.js';
import { formatReplay } from '../replay/file.js';
import { restoreRun } from '../replay/stored-run.js';
import { type Example, REPLAYS } from './format.js';
import type { LocalDriver } from './identity.js';
import type { Sighting } from './result.js';
import type { Store } from './store.js';
import { hashOf } from './texts.js';

const SOURCE = "a batch's replay";

/** `driver` is the plan's name for it. The replay file has `local`, whatever the sender of the result calls it. */
export function toExample(
  store: Store,
  driver: string,
  local: Pick<LocalDriver, 'name' | 'c'>,
  { finding, origin, replay }: Sighting,
): Example {
  if (!replay) return { driver, origin, finding };
  const { program, machine } = restoreRun({ ...replay, turns: [] }, SOURCE);
  const earlier = replay.across?.earlier.map((run) => restoreRun(run, SOURCE)) ?? [];
  const across = replay.across && { ...replay.across, earlier };
  const text = formatReplay(
    { ...replay, driver: local.name, c: local.c, settings: machine, program, across },
    join(store.dir, REPLAYS, 'file'),
  );
  const file = `${hashOf(text)}.replay.json`;
  store.newReplays.set(file, text);
  const ops = earlier.reduce((sum, run) => sum + countOps(run.program), countOps(program));
  return {
    driver,
    origin,
    finding,
    replay: { file, ops, steps: replay.turns.reduce((sum, turn) => sum + turn.steps, 0) },
  };
}
