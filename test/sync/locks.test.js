import { expect, test } from 'vitest';
import { scenarioLab } from '../kit/scenario-lab.js';

const { controlled, expectClean } = scenarioLab(new URL('locks.scenarios.js', import.meta.url));

test.each([
  'spinlock',
  'spinlock trylock',
  'mutex',
  'mutex trylock',
  'mutex killable',
  'rwsem write',
  'rwsem write trylock',
  'rwsem write killable',
])('%s keeps three threads apart', (way) => expectClean('counting', { way }, { schedules: 40 }));

test.each(['no lock', 'rwsem read'])('%s does not', async (way) => {
  expect((await controlled('counting', { way })).rule).toContain('an increment was lost');
});

test('a trylock fails on a held lock, but readers share', () => expectClean('trylocks', {}, { schedules: 12 }));

test('rwsem readers never see a write in progress, nor does a downgrade let a writer in', () =>
  expectClean('readersAndWriters'));

test('an rwsem admits in order of arrival, and neighbouring readers together', () =>
  expectClean('fairness', {}, { schedules: 20 }));

test('a downgrade admits the waiting reader and keeps out the writer', () =>
  expectClean('downgrade', {}, { schedules: 20 }));

test('a killed writer lets in the readers that were behind it', () =>
  expectClean('killedWriter', {}, { schedules: 20 }));

test.each(['mutex killable', 'rwsem read killable', 'rwsem write killable'])(
  '%s gives EINTR on a fatal signal, and the next waiter still gets the lock',
  async (way) => {
    for (const racing of [false, true]) await expectClean('killedWaiter', { way, racing }, { schedules: 20 });
  },
);

test.each(['mutex', 'rwsem read', 'rwsem write'])('%s waits on through a fatal signal', (way) =>
  expectClean('signalledPlainWaiter', { way }, { schedules: 12 }),
);

test('a writer sees a reader that came after others had overlapped', () =>
  expectClean('lateReader', {}, { schedules: 12 }));
