import { grid, type Measure, percentile, type Study } from './study.js';

const VMAS = 128;
const RATE = 4;

const fault = percentile('fault', 50, 'fault', 'linear');
const retries: Measure = {
  key: 'needlessRetries',
  label: 'needless retries per 1000 faults',
  unit: '',
  chart: 'linear',
  of: (tally) => 1000 * tally.per('seqRetry', 'fault'),
};
const callbacks: Measure = {
  key: 'needlessCallbacks',
  label: 'callbacks per unmap',
  unit: '',
  chart: 'linear',
  of: (tally) => tally.per('callbacks', 'unmaps'),
};

export const intervals: Study = {
  name: 'intervals',
  question: 'one notifier, one a VMA, or one a chunk?',
  workloads: 'protocols',
  latencies: { tlbLatency: 10 },

  plan(_latencies, yours) {
    const contenders = [
      { series: 'one (dmirror)', driver: 'dmirror' },
      { series: 'a VMA (per-vma)', driver: 'per-vma' },
      { series: 'a chunk (implicit-odp)', driver: 'implicit-odp' },
      ...yours,
    ];
    return [
      {
        name: 'vmas',
        title: `A device faults in each VMA, while a CPU unmaps other memory ${RATE} times a millisecond`,
        variable: 'VMAs',
        simulated: 10,
        cases: grid(contenders, [2, 16, 128, 1024], (vmas) => ({
          trial: 'unrelatedUnmaps',
          params: { vmas, rate: RATE },
          threads: 2,
        })),
        measures: [
          fault,
          retries,
          callbacks,
          percentile('unmapAll', 50, 'unmapping all', 'log'),
          {
            key: 'unmapAllCallbacks',
            label: 'callbacks to unmap all',
            unit: '',
            chart: 'log',
            of: (tally) => tally.per('unmapAllCallbacks', 'unmapAll'),
          },
        ],
      },
      {
        name: 'unmapping',
        title: `The same on ${VMAS} VMAs, as the CPU unmaps more often`,
        variable: 'unmaps asked per ms',
        simulated: 10,
        cases: grid(contenders, [1, 4, 16, 64], (rate) => ({
          trial: 'unrelatedUnmaps',
          params: { vmas: VMAS, rate },
          threads: 2,
        })),
        measures: [
          { key: 'unmaps', label: 'done per ms', unit: '', of: (tally) => tally.perSecond('unmaps') / 1000 },
          fault,
          retries,
          callbacks,
        ],
      },
    ];
  },
};
