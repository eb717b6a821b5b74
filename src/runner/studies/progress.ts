import { type Experiment, grid, type Measure, percentile, type Study } from './study.js';

const PAGES = 64;

const measures: Measure[] = [
  {
    key: 'throughput',
    label: 'device pages a second',
    unit: '',
    chart: 'log',
    of: (t) => PAGES * t.perSecond('pass'),
  },
  percentile('pass', 100, 'device pass', 'log'),
  { key: 'retries', label: 'retries per pass', unit: '', chart: 'log', of: (t) => t.per('seqRetry', 'pass') },
  {
    key: 'invalidations',
    label: 'done per ms',
    unit: '',
    chart: 'log',
    of: (t) => t.perSecond('invalidation') / 1000,
  },
  percentile('invalidation', 50, 'stall', 'log'),
  percentile('invalidation', 99, 'stall', 'log'),
];

export const progress: Study = {
  name: 'progress',
  question: 'retry, back off, take the write lock, or lock the range?',
  workloads: 'protocols',
  latencies: { tlbLatency: 10 },

  plan(_latencies, yours, virtual) {
    const contenders = [
      { series: 'retry (dmirror)', driver: 'dmirror' },
      { series: 'back off (dmirror)', driver: 'dmirror', driverOptions: { cure: 'backoff' } },
      { series: 'write lock (dmirror)', driver: 'dmirror', driverOptions: { cure: 'write-lock' } },
      { series: 'lock the range (range-lock)', driver: 'range-lock' },
      ...yours,
    ];
    const manyCpus: Experiment = {
      name: 'cpus',
      title: 'The same with many CPUs, each of which discards them once a millisecond',
      variable: 'CPUs',
      simulated: 5,
      cases: grid(contenders, [4, 16, 64], (cpus) => ({
        trial: 'contestedBuffer',
        params: { pages: PAGES, rate: 1, cpus },
        threads: 1 + cpus,
      })),
      measures,
    };
    return [
      {
        name: 'rate',
        title: `A device keeps writing ${PAGES} pages that a CPU keeps discarding`,
        variable: 'discards asked per ms',
        simulated: 5,
        cases: grid(contenders, [1, 4, 16, 64, 256], (rate) => ({
          trial: 'contestedBuffer',
          params: { pages: PAGES, rate, cpus: 1 },
          threads: 2,
        })),
        measures,
      },
      ...(virtual ? [manyCpus] : []),
    ];
  },
};
