import { expect, test } from 'vitest';
import { Random } from '../../dist/shared/base/random.js';
import { drawToy, endsOfToy, walkToy } from './toy.js';

const expectAllEnds = (text, budget) =>
  expect(walkToy(text, budget), `${text} ${JSON.stringify(budget)}`).toEqual(endsOfToy(text, budget));

test('the walk comes to every end of random toy programs', () => {
  const random = new Random(1);
  for (let i = 0; i < 200; i++) expectAllEnds(...drawToy(random));
});

// In each, a state is stored while a step is asleep, and is then met by a way on which that step was never tried.
test.each([
  ['what it touches', 'skipIf1 skipIf1 load2 clear1 skipUnless1 | store2 store1', { preemptions: 2 }],
  [
    'what follows the actor that overtook it',
    'skipIf3 store2 store1 skipUnless2 clear1 store2 | store3 clear2 skipIf1',
    { preemptions: 2 },
  ],
  ['the failure that it was not given', 'store2 mayFail1 load1 allocate3 | skipIf2 store1 store3', { failures: 1 }],
  [
    'what follows when it blocks, and a third actor wakes it',
    'wait4 skipIf4 wake1 | store2 skipUnless3 store1 wait1 skipIf3 load2 | store3 clear2 wake4 clear1 clear2',
    {},
  ],
])('a stored state knows of a sleeping step %s', (_, text, budget) => expectAllEnds(text, budget));
