import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { Lab, withLab } from '../../dist/runner/lab/lab.js';
import { parsePrograms } from '../../dist/runner/program/parse.js';
import { readReplay } from '../../dist/runner/replay/file.js';
import { replayIn } from '../../dist/runner/replay/replay.js';
import { huntIn } from '../../dist/runner/runs/hunt.js';
import { outcomesIn } from '../../dist/runner/runs/outcomes.js';
import { stressIn } from '../../dist/runner/runs/stress.js';
import { ROOT, runText } from '../helpers.js';

const RACE = join(ROOT, 'examples/race.hmm');
const KEPT = join(ROOT, 'test/fixtures/replay-v1.replay.json');
const MAP = 'mmap 0 1 rw private\n';

const idle = new Lab({ driver: join(ROOT, 'test/fixtures/drivers/idle.js') });
afterAll(() => idle.close());

const noPass = (why) => ({ ok: false, findings: [], untested: [expect.stringMatching(why)] });

test.each([
  ['faults', /declined every device operation/],
  ['open', /failed to open/],
])('a driver that refuses %s passes nothing', async (refuses, why) => {
  const options = { seed: 1, driverOptions: { refuses } };
  expect(await stressIn(idle, { ...options, duration: '1ms' })).toMatchObject(noPass(/no device access/));
  expect(await huntIn(idle, { ...options, schedules: 20 })).toMatchObject(noPass(/no device access/));
  expect(await huntIn(idle, { ...options, schedules: 20, file: RACE })).toMatchObject(noPass(why));
  const text = `${MAP}dev0 read 0 1`;
  expect(await runText(idle, text, options)).toMatchObject(noPass(why));
  expect(await outcomesIn(idle, parsePrograms(text, 'p'), options)).toMatchObject(noPass(why));
});

test('unsupported operations test nothing; a stated refusal, or a program with no device, does', async () => {
  expect(await runText(idle, `${MAP}dev0 migrate 0 1 => ok\ndev0 close => ok`)).toMatchObject(noPass(/does not offer/));
  for (const text of [MAP, `${MAP}dev0 read 0 1 => EBUSY`]) expect((await runText(idle, text)).ok).toBe(true);
});

test('a hunt that had no time for a schedule, or for every program, is no pass', async () => {
  expect(await huntIn(idle, { duration: '1ns' })).toMatchObject(noPass(/before its first schedule/));
  const file = join(ROOT, 'test/fixtures/linux/mirror.hmm');
  expect(await huntIn(idle, { file, schedules: 1, seed: 1 })).toMatchObject(noPass(/programs still to run/));
});

test('nor is work that was interrupted before it began', async () => {
  const options = { signal: AbortSignal.abort() };
  await withLab(options, async (lab) => {
    expect(await huntIn(lab, options)).toMatchObject(noPass(/before its first schedule/));
    expect(await runText(lab, MAP, options)).toMatchObject(noPass(/1 of 1 program/));
    expect(await outcomesIn(lab, parsePrograms(MAP, 'p'), options)).toMatchObject(noPass(/1 of 1 program/));
    expect(await replayIn(lab, readReplay(KEPT), KEPT, options)).toMatchObject(noPass(/cut short/));
  });
});
