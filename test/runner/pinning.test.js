import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { Crew } from '../../dist/runner/lab/crew.js';
import { Lab } from '../../dist/runner/lab/lab.js';
import { allowedCores, Pinning } from '../../dist/runner/lab/pinning.js';
import { scratch } from '../helpers.js';

const CORES = allowedCores();
const canPin = CORES.length > 1 && spawnSync('taskset', ['-V']).status === 0;
const coresOf = (lab) => lab.hostThreads().map((id) => allowedCores(`/proc/self/task/${id}/status`));

test("the allowed cores are read from Linux's list, and are none elsewhere", () => {
  const file = join(scratch(), 'status');
  writeFileSync(file, 'Cpus_allowed:\tff\nCpus_allowed_list:\t0-2,5,8-9\n');
  expect(allowedCores(file)).toEqual([0, 1, 2, 5, 8, 9]);
  expect(allowedCores(`${file}.missing`)).toEqual([]);
});

test.runIf(canPin && CORES.length <= 4)('a crew that fills the cores gives each machine its own', async () => {
  const crew = new Crew(new Lab(), CORES.length);
  try {
    await crew.first.run('driverFacts');
    let opened = 1;
    await new Promise((resolve, reject) => crew.grow(Infinity, () => ++opened === CORES.length && resolve(), reject));
    const labs = CORES.map(() => crew.take());
    await expect.poll(() => labs.flatMap(coresOf).flat().sort(), { timeout: 60_000 }).toEqual(CORES.toSorted());
    expect(allowedCores()).toEqual(CORES);
  } finally {
    await crew.close();
  }
});

test('without xargs, pinning does nothing', async () => {
  vi.stubEnv('PATH', scratch());
  const pinning = new Pinning([CORES[0]]);
  vi.unstubAllEnvs();
  pinning.pin(0, [process.pid]);
  await new Promise((resolve) => pinning.helper.on('close', resolve));
  pinning.close();
  expect(allowedCores()).toEqual(CORES);
});

test('nor does it where Node throws instead of starting it', () => {
  vi.stubEnv('PATH', process.execPath);
  const pinning = new Pinning([CORES[0]]);
  vi.unstubAllEnvs();
  pinning.pin(0, [process.pid]);
  pinning.close();
  expect(pinning.helper?.pid).toBeUndefined();
});
