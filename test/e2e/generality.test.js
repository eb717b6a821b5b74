// The checkers know no driver: these were written against the API alone, and are unlike the built-in ones.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { hunt } from '../../dist/index.js';
import { ROOT, scratch } from '../helpers.js';
import { project } from '../api/kit.js';

function huntExport(file, name, schedules) {
  const from = JSON.stringify(join(ROOT, 'test/api/drivers', file));
  const driver = project({ 'd.ts': `export { ${name} as default } from ${from};` });
  return hunt({ driver, seed: 1, schedules, out: scratch() });
}

test.each(['spinlockOnly', 'rwsem', 'restoreWorker', 'rcuLookup', 'classic'])('%s raises no alarm', async (name) => {
  expect(await huntExport('unusual.ts', name, 200)).toMatchObject({ findings: [], stats: { schedules: 200 } });
});

test.each([
  ['flushBeforeUnmap', 'stale-mapping'],
  ['lostRestore', 'deadlock'],
  ['cancelUnderLock', 'lock-order'],
  ['getFromZero', 'use-after-free'],
  ['ignoresOpenInvalidation', 'stale-mapping'],
  ['partialPinLeak', 'leak'],
  ['putInsteadOfUnpin', 'leak'],
  ['vmaAfterUnlock', 'use-after-free'],
])('%s is found as %s', async (name, kind) => {
  expect((await huntExport('mistakes.ts', name, 20_000)).findings).toMatchObject([{ kind }]);
});
