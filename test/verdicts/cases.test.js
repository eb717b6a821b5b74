// Each case has a correct driver, which must be clean, and the same with one mistake, which must be found.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { withLab } from '../../dist/runner/lab/lab.js';
import { CONTROLLED_LATENCIES, machineSettings } from '../../dist/runner/options/options.js';
import { bare, parsePrograms } from '../../dist/runner/program/parse.js';
import { firstCatch } from '../../dist/runner/search/search.js';
import { project } from '../api/kit.js';
import { ROOT, runText } from '../helpers.js';

const PAGE = 'mmap 0 1 rw private; write 0 1 1';
const OPEN = `${PAGE}; dev0 read 0 1`;
const race = (...lines) => `${lines.map((line) => `thread; ${line}`).join('; ')}; join`;

/** For each driver: a program, and what its mistake shows as, or null where that program is clean even so. */
const CASES = {
  stopsAndKeeps: [[`${PAGE}; dev0 write 0 1 2; munmap 0 1; dev0 close`, 'stale-mapping']],
  freesInRelease: [
    [`${OPEN}; terminate`, null],
    [`${OPEN}; ${race('terminate', 'dev0 close')}`, 'use-after-free'],
  ],
  restoresUntilExit: [
    [`${OPEN}; oom-reap; dev0 ioctl restore 0 1`, null],
    [`${OPEN}; oom-reap; dev0 ioctl restore-and-stay 0 1`, 'livelock'],
  ],
  assorted: [
    [`${OPEN}; terminate; dev0 read 0 1`, 'livelock'],
    [`${OPEN}; terminate; dev0 ioctl watch 0 1`, 'api-misuse'],
    ['mmap 0 1 rw file-shared; write 0 1 1; dev0 ioctl keep 0 1; madvise 0 1 pageout', 'deadlock'],
    [`${PAGE}; dev0 ioctl huge 0 1`, 'sleep-in-atomic'],
    [`${PAGE}; dev0 ioctl pin 0 1`, 'sleep-in-atomic'],
    [`${PAGE}; dev0 ioctl walk 0 1`, 'sleep-in-atomic'],
    [race('dev0 ioctl list 0 1', 'dev0 ioctl list 0 1'), 'lock-misuse'],
  ],
  handsOver: [
    [`${PAGE}; ${race('dev0 read 0 1', 'read 0 1')}`, 'wrong-value'],
    ['dev0 ioctl lock 0 1', 'lock-misuse'],
  ],
  mapsTheLast: [['mmap 0 2 rw private; dev0 read 0 2', 'livelock']],
};

const lines = (text) => text.replaceAll(';', '\n');

function withDriver(name, use) {
  const from = JSON.stringify(join(ROOT, 'test/verdicts/drivers.ts'));
  return withLab({ driver: project({ 'd.ts': `export { ${name} as default } from ${from};` }), threads: 2 }, use);
}

test.each(Object.entries(CASES))('%s', (name, cases) =>
  withDriver(name, async (lab) => {
    for (const [text, kind] of cases) {
      const programs = parsePrograms(lines(text), 'case.hmm').map(bare);
      const verdict = async (mistake) => {
        const machine = machineSettings({ driverOptions: { mistake } }, CONTROLLED_LATENCIES);
        const schedules = text.includes('thread') ? 80 : 6;
        const job = { machine, programs, schedules, strategy: 'portfolio', seed: 1, milliseconds: Infinity };
        return (await firstCatch(lab, job)).caught?.finding.kind ?? null;
      };
      expect.soft([await verdict('no'), await verdict('yes')], text).toEqual([null, kind]);
    }
  }),
);

test("the reaper's victim is killed, and exits once the run needs it to, on free threads too", () =>
  withDriver('restoresUntilExit', async (lab) => {
    const text = `${OPEN}; oom-reap; dev0 ioctl restore 0 1 => EINTR; dev0 ioctl restore-and-stay 0 1 => ok; read 0 1 => ESRCH`;
    expect(await runText(lab, lines(text))).toMatchObject({ findings: [], mismatches: [] });
  }));
