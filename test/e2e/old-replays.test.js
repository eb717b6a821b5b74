// A replay file of the first release for each bug that it had. They are never written again.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { replay } from '../../dist/runner/replay/replay.js';
import { ROOT } from '../helpers.js';

const FOLDER = join(ROOT, 'test/fixtures/replays-v1');

test.each(readdirSync(FOLDER))('%s still gives its finding', async (name) => {
  const { findings, recorded, linux } = await replay(join(FOLDER, name));
  expect({ findings, linux }).toMatchObject({ findings: [recorded], linux: 'latest' });
});
