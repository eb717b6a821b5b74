import { describe, expect, test } from 'vitest';
import { scenarioLab } from '../kit/scenario-lab.js';

const { controlled, expectClean } = scenarioLab(new URL('races.scenarios.js', import.meta.url));
const FEW = { schedules: 12 };

describe('among invalidations on other threads', () => {
  test.each([
    ['inserted, and removed', {}],
    ['moved there, and removed', { moved: true }],
    ['inserted, and released by the barrier', { ending: 'deferred' }],
  ])('a notifier that is %s keeps no stale copy and can be freed', (_, params) =>
    expectClean('subscribers', params, { schedules: 150 }),
  );

  test('one that skips the retry check does keep a stale copy', async () => {
    expect((await controlled('subscribers', { faulty: true }, { schedules: 2000 })).rule).toContain(
      'the copy is stale',
    );
  });

  test('a classic notifier gets no end without a start, and can be freed', () => expectClean('classic'));
});

describe('a range fault on userfaultfd memory', () => {
  test('fails if it may not drop the lock', () => expectClean('plainFault', {}, FEW));
  test('drops the lock once for each page if it may', () => expectClean('unlockableFault', {}, FEW));
  test('retries by itself with no timeout', () => expectClean('unlockedFault', { timeout: 0 }, FEW));

  test('does not count the wait for the handler against its timeout', async () => {
    // In virtual time only: on a busy host any real timeout could pass.
    expect(await controlled('unlockedFault', { timeout: 10 }, { ...FEW, uffdLatency: 50_000 })).toBeUndefined();
  });

  test('gives EINTR, without the lock, on a fatal signal', () => expectClean('killedInUserfault', {}, FEW));
  test('gives EINTR when killed waiting for mmap_lock', () => expectClean('keptWaiting', { kill: true }, FEW));
  test('gives EBUSY once its timeout has passed', () => expectClean('keptWaiting', { kill: false }, FEW));
});
