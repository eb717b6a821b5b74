import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Random } from '../../dist/shared/base/random.js';
import { withLab } from '../../dist/runner/lab/lab.js';
import { ROOT } from '../helpers.js';
import { expectSameReach, pass, WRITE_AGAINST_DONTNEED } from './kit.js';

test.each([
  ['dmirror', 1],
  ['bug:retry-outside-lock', 2],
])('the reductions lose nothing on tiny programs: %s', (driver, seed) =>
  withLab({ driver, watched: true }, async (lab) => {
    const { compared, saved } = await expectSameReach(lab, new Random(seed), { programs: 4, most: 400 });
    expect(compared).toBeGreaterThanOrEqual(2);
    expect(saved).toBeGreaterThan(0);
  }),
);

// The runs differ only in a local variable, and only a load conflicts with the other thread.
test('a store can come before, between or after two loads', () =>
  withLab({ driver: join(ROOT, 'test/fixtures/drivers/waiter.js'), watched: true }, async (lab) => {
    const [glance, signal] = ['glance', 'signal'].map((name) => `dev0 ioctl ${name} 0 1`);
    const { reached } = await pass(lab, [glance, 'thread', glance, 'thread', signal, 'join'].join('\n'));
    expect(reached).toEqual(['EAGAIN | ok', 'EBUSY | ok', 'ok | ok']);
    // The second block's actor has ended by the time that its result is read.
    const swapped = await pass(lab, [glance, 'thread', signal, 'thread', glance, 'join'].join('\n'));
    expect(swapped.reached).toEqual(['ok | EAGAIN', 'ok | EBUSY', 'ok | ok']);
  }));

test('a search that must forget its states takes longer, and reaches the same', () =>
  withLab({ driver: 'bug:retry-outside-lock', watched: true }, async (lab) => {
    const roomy = await pass(lab, WRITE_AGAINST_DONTNEED, { preemptions: 2 });
    const cramped = await pass(lab, WRITE_AGAINST_DONTNEED, { preemptions: 2, room: 64 });
    expect(cramped.schedules).toBeGreaterThan(roomy.schedules);
    expect({ ...cramped, schedules: 0, steps: 0 }).toEqual({ ...roomy, schedules: 0, steps: 0 });
  }));
