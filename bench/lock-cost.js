// An uncontended lock and unlock of each primitive, beside two bare Atomics operations.
// The run has a second actor, so the locks do use Atomics.
import { print, table } from '../dist/runner/io/text.js';
import { median, ratio, takeTurns, withScenarios } from './lib/kit.js';

const KINDS = ['spinlock', 'mutex', 'rwsem read', 'rwsem write', 'seqcount read', 'seqcount write'];
const nanoseconds = (ms) => (median(ms) * 1e6).toFixed(1);

// One pool for both settings: code compiled for either alone would have the other's branches left out.
const times = await withScenarios(2, (run) => {
  const task = (kind, checks) => () => run('lockPairs', { kind, batches: 150 }, { checks });
  const tasks = KINDS.flatMap((kind) => [false, true].map((checks) => [`${kind} ${checks}`, task(kind, checks)]));
  return takeTurns({ bare: task('atomics', false), ...Object.fromEntries(tasks) });
});

const cells = (ms) => [nanoseconds(ms), ratio(ms, times.bare)];
print([
  `Uncontended lock and unlock; a bare compareExchange and exchange take ${nanoseconds(times.bare)} ns`,
  ...table([
    ['', 'checkers off: ns', 'times bare', 'checkers on: ns', 'times bare'],
    ...KINDS.map((kind) => [kind, ...cells(times[`${kind} false`]), ...cells(times[`${kind} true`])]),
  ]),
]);
