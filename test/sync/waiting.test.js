import { describe, expect, test } from 'vitest';
import { scenarioLab } from '../kit/scenario-lab.js';

const { free, controlled, expectClean } = scenarioLab(new URL('waiting.scenarios.js', import.meta.url));
const FEW = { schedules: 20 };
const faulty = (scenario, params) => controlled(scenario, { faulty: true, ...params }, { schedules: 2000 });

test('a seqcount reader gets a whole pair if it retries, and only then', async () => {
  await expectClean('seqcount');
  expect((await faulty('seqcount')).rule).toContain('a torn read');
});

test('a wait queue loses no wake-up that comes after the change', async () => {
  await expectClean('waitQueue');
  expect(await faulty('waitQueue')).toMatchObject({ kind: 'deadlock', title: 'endless wait for state.queue' });
});

test('killable waits end on a fatal signal', () => expectClean('killedSleepers', {}, FEW));
test('a timeout comes when due and no sooner', () => expectClean('timeouts', {}, FEW));
test('a completion lets one waiter through each time', () => expectClean('completion'));
test('completeAll lets all through until reinit', () => expectClean('completeAll', {}, FEW));
test('a waiter may free the completion at once', () => expectClean('freedByWaiter', {}, FEW));
test('atomic fields, arrays and the allocator lose nothing between threads', () => expectClean('atomics'));

test('a kref is released once, and only getUnlessZero is safe in a lookup', async () => {
  await expectClean('kref');
  expect(await faulty('kref')).toMatchObject({ kind: 'use-after-free', title: 'item.kref was raised at zero' });
});

describe('RCU', () => {
  test.each(['kfreeRcu', 'synchronizeRcu'])('%s waits for readers, nested ones too', (retire) =>
    expectClean('rcu', { retire }),
  );

  test('a plain kfree does not', async () => {
    const finding = await faulty('rcu', { retire: 'kfree' });
    expect(finding).toMatchObject({ kind: 'use-after-free', title: 'a freed item was used' });
  });
});

describe('the work queue', () => {
  test('flush waits for the last queueing, and an item never runs twice at once', () => expectClean('flush'));
  test('each queueing is either run or cancelled', () => expectClean('cancel'));
  test('a running item can be queued again, a pending one cannot', () => expectClean('pendingOnce', {}, FEW));
  test('cancelSync stops an item that queues itself', () => expectClean('selfQueueing', {}, FEW));
  test('an item may free itself', () => expectClean('selfFreeing', { rounds: 3 }, FEW));

  test.each(['flush', 'cancelSync'])('lockdep objects to %s under a lock that the work takes', async (wait) => {
    const finding = { kind: 'lock-order', title: 'circular lock order: job.lock, work locking' };
    expect(await free('waitUnderLock', { wait })).toMatchObject(finding);
    expect(await controlled('waitUnderLock', { wait }, { schedules: 1 })).toMatchObject(finding);
  });

  test('but not while the item is idle', () => expectClean('waitUnderLock', { wait: 'flush', idle: true }, FEW));
  test('nor to cancel, which does not wait', () => expectClean('waitUnderLock', { wait: 'cancel' }, FEW));
});
