import { grid, percentile, type Study } from './study.js';

/** A pool needs some driver, though none of its code runs here. */
const driver = 'dmirror';
const realOnly = 'virtual time sees only the locks of the machine';
const FREE_CHECKERS = 'checkers take no virtual time';

/** Jain's index: 1 when all threads got the same share, and 1/N when one got everything. */
function fairness(shares: number[]): number {
  const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);
  return sum(shares) ** 2 / (shares.length * sum(shares.map((share) => share ** 2)));
}

export const locks: Study = {
  name: 'locks',
  question: 'are our primitives good?',
  workloads: 'locks',
  latencies: {},

  plan: (_latencies, _yours, virtual) => [
    {
      name: 'exclusive',
      title: 'Every thread takes one lock as fast as it can',
      variable: 'threads',
      simulated: 0.5,
      cases: grid(
        [
          { series: 'spinlock', driver, lock: 'spinlock' as const },
          { series: 'mutex', driver, lock: 'mutex' as const },
          { series: 'mutex, checkers off', driver, lock: 'mutex' as const, checks: false, realOnly: FREE_CHECKERS },
          { series: 'rwsem, for write', driver, lock: 'rwsem' as const },
          { series: 'bare Atomics, spinning', driver, lock: 'atomics' as const, realOnly },
          { series: 'minimal futex mutex', driver, lock: 'futex' as const, realOnly },
          { series: 'multithreading Mutex', driver, lock: 'peer' as const, realOnly },
        ],
        virtual ? [1, 2, 4, 8, 16, 64] : [1, 2, 4, 8],
        (threads, { lock, checks = true }) => ({
          trial: 'exclusiveLock',
          params: { lock, threads },
          threads,
          settings: { checks },
        }),
      ),
      measures: [
        { key: 'throughput', label: 'locks a second', unit: '', chart: 'log', of: (t) => t.perSecond('acquisitions') },
        {
          key: 'fairness',
          label: 'fairness',
          unit: '',
          chart: 'linear',
          of: (t) => fairness(t.byThread('acquisitions')),
        },
        {
          key: 'leastShare',
          label: 'least served thread',
          unit: '%',
          chart: 'linear',
          of: (t, threads) => (100 * threads * Math.min(...t.byThread('acquisitions'))) / t.count('acquisitions'),
        },
      ],
    },
    {
      name: 'readers',
      title: 'One thread writes ten times a millisecond, and the others read as fast as they can',
      variable: 'threads',
      simulated: 0.3,
      cases: grid(
        [
          { series: 'rwsem', driver, lock: 'rwsem' as const },
          { series: 'seqcount', driver, lock: 'seqcount' as const },
          { series: 'multithreading RwLock', driver, lock: 'peer' as const, realOnly },
        ],
        virtual ? [2, 4, 8, 16, 64] : [2, 4, 8],
        (threads, { lock }) => ({ trial: 'sharedLock', params: { lock, threads }, threads }),
      ),
      measures: [
        { key: 'reads', label: 'reads a second', unit: '', chart: 'log', of: (t) => t.perSecond('reads') },
        { key: 'writes', label: 'writes a second', unit: '', chart: 'log', of: (t) => t.perSecond('writer') },
        percentile('writer', 50, "writer's wait"),
        percentile('writer', 100, "writer's wait", 'log'),
      ],
    },
  ],
};
