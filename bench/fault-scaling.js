// First-touch faults in separate page tables of one VMA, with every checker on: two threads beside one.
import { availableParallelism } from 'node:os';
import { number, print, table } from '../dist/runner/io/text.js';
import { median, ratio, takeTurns, withScenarios } from './lib/kit.js';

const times = await withScenarios(2, (run) => {
  const task = (threads, alone) => async () =>
    (await run('faults', { threads, alone, pages: 8192, loops: 6 })) / threads;
  return takeTurns({ alone: task(1, true), 1: task(1), 2: task(2) });
});

print([
  `Faults in separate page tables; cores: ${availableParallelism()}`,
  ...table([
    ['threads', 'faults a second', 'times one thread', 'times the only actor'],
    ['1, the only actor (no Atomics)', number(1000 / median(times.alone))],
    ['1', number(1000 / median(times[1])), '', ratio(times.alone, times[1])],
    ['2', number(1000 / median(times[2])), ratio(times[1], times[2]), ratio(times.alone, times[2])],
  ]),
]);
