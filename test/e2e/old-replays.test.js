// A replay file of the first release for each bug that it had. They are never written again.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { replay } from '../../dist/runner/replay/replay.js';
import { ROOT } from '../helpers.js';

const FOLDER = join(ROOT, 'test/fixtures/replays-v1');
/** The same cycle, in a driver that has one lock fewer on the way. */
const RENAMED = {
  'circular lock order: mirror.lock, mirror.queueManager, mmap_lock':
    'circular lock order: mirror.queueManager, mmap_lock',
};

test.each(readdirSync(FOLDER))('%s still gives its finding', async (name) => {
  const { findings, recorded, linux } = await replay(join(FOLDER, name));
  const title = RENAMED[recorded.title] ?? recorded.title;
  expect({ findings, linux }).toMatchObject({ findings: [{ ...recorded, title }], linux: 'latest' });
});
