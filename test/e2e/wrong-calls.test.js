// A wrong call is a finding or a refusal in the API's own words: never a fault of the simulator, nor a hang.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { InputError } from '../../dist/runner/io/errors.js';
import { withLab } from '../../dist/runner/lab/lab.js';
import { CONTROLLED_LATENCIES, machineSettings } from '../../dist/runner/options/options.js';
import { bare, parsePrograms } from '../../dist/runner/program/parse.js';
import { firstCatch } from '../../dist/runner/search/search.js';
import { project, starterWith, tryDriver } from '../api/kit.js';
import { ROOT } from '../helpers.js';
import wrongCalls from '../verdicts/wrong-calls-driver.js';

const JAVASCRIPT_WORDS = /Cannot read|is not a function|is not iterable/;

/** What Linux lets pass too. */
const LEGAL = [
  /^(fence-(get|signal|is|getStatus|enable|setError|wait|remove)\w*|resv-(?!unlock|lockSlow)\w+)_twice/,
  /^(work-queue|delayed-\w+|queue-flush|srcu-(readLock|synchronize)|queues-cancel)_twice/,
  /^(dmaMap\w+|\w+Async|pinUserPages|mmuNotifierGet|processState)_twice/,
  /^(\w+-init|resv-(lock|lockInterruptible|trylock|waitTimeout|testSignaled|forEachFence|fini))_zeroed/,
  /^srcu-(readLock|synchronize)_zeroed/,
  /^(resv-lock(Interruptible)?_null 1|work-queue_null 1|delayed-(queue|mod)_null 2)/,
];

test('each argument wrong, each call twice, and each method on a freed and on a zeroed object', () =>
  withLab({ driver: join(ROOT, 'test/verdicts/wrong-calls-driver.js'), threads: 2 }, async (lab) => {
    const machine = machineSettings({}, CONTROLLED_LATENCIES);
    let made = 0;
    for (const name of Object.keys(wrongCalls.ioctls)) {
      for (let argument = 1; argument <= (/twice|freed|zeroed/.test(name) ? 1 : 5); argument++, made++) {
        const programs = parsePrograms(`mmap 0 1 rw private\ndev0 ioctl ${name} 0 ${argument}`, 'case.hmm').map(bare);
        const job = { machine, programs, schedules: 1, strategy: 'portfolio', seed: 1, milliseconds: Infinity };
        const { title } = (await firstCatch(lab, job)).caught.finding;
        if (title.endsWith('no such case')) break;
        const call = `${name} ${argument}`;
        const isLegal = LEGAL.some((pattern) => pattern.test(call));
        expect.soft(title.endsWith('accepted'), `${call}: ${title}`).toBe(isLegal);
        expect.soft(title, call).not.toMatch(JAVASCRIPT_WORDS);
      }
    }
    expect(made).toBeGreaterThan(300);
  }));

test.each([
  'current()',
  'driverState()',
  'dmaFenceContextAlloc()',
  'dmaFenceBeginSignalling()',
  'dmaFenceEndSignalling(false)',
  'wwAcquireInit()',
  'memallocNoreclaimSave()',
  'memallocNoreclaimRestore(0)',
  'mmuNotifierSynchronize()',
  'warnOn(true)',
  'dmaMapPage(null, 1, 1, 0)',
  'dmaUnmapPage(null, 1, 1, 0)',
  'copyPagesAsync(null, 1, 2)',
  'memunmapPages(null)',
])('%s is refused while the driver loads', async (call) => {
  const driver = project({ 'd.ts': starterWith('', `import * as k from 'mirrorlab';\nk.${call};`) });
  const outcome = await tryDriver(driver).catch((error) => error);
  expect(outcome).toBeInstanceOf(InputError);
  expect(outcome.message).toMatch(/a running machine|a device/);
});
