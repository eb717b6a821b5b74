import { grid, type Measure, percentile, type Study } from './study.js';

const BUSY_GPUS = 4;

/** A preemption takes as long as the TLB flush of its context switch. */
const PREEMPTING = [
  { series: 'one pass (preempt-fence)', driver: 'preempt-fence', driverOptions: { passes: '1' } },
  { series: 'two passes (preempt-fence)', driver: 'preempt-fence', driverOptions: { passes: '2' } },
];

const speedUp: Measure = {
  key: 'speedUp',
  label: 'times as fast as one pass',
  unit: '',
  chart: 'linear',
  of: (tally, _x, first) => (first?.percentile('invalidation', 50) ?? NaN) / tally.percentile('invalidation', 50),
};

/** Every device has something to flush in every invalidation, so one that asked for no second pass had no slot. */
const slotBusy: Measure = {
  key: 'slotBusy',
  label: 'slot busy',
  unit: '%',
  chart: 'linear',
  of: (tally) =>
    tally.count('secondPass') > 0 ? Math.max(0, 100 * (1 - tally.per('secondPass', 'invalidation') / BUSY_GPUS)) : NaN,
};

export const twoPass: Study = {
  name: 'two-pass',
  question: 'what do two passes buy?',
  workloads: 'protocols',
  latencies: { tlbLatency: 1000 },

  plan({ tlbLatency }, yours, virtual) {
    const gpuCounts = virtual ? [1, 2, 4, 8, 16] : [1, 2, 4, 8];
    const contenders = [
      { series: 'one pass (dmirror)', driver: 'dmirror' },
      { series: 'two passes (two-pass)', driver: 'two-pass' },
      ...yours,
    ];
    const latency = [50 as const, 99 as const].map((p) => percentile('invalidation', p, 'invalidation', 'linear'));
    return [
      {
        name: 'gpus',
        title: 'One thread invalidates a page that every GPU has mapped',
        variable: 'GPUs',
        simulated: 100,
        cases: grid(contenders, gpuCounts, (gpus) => ({
          trial: 'invalidations',
          params: { threads: 1, rest: 0 },
          threads: 1,
          settings: { gpus },
        })),
        measures: [...latency, speedUp],
        references: [
          ...gpuCounts.map((x) => ({ series: 'sum of the waits', x, values: { invalidationP50: x * tlbLatency } })),
          ...gpuCounts.map((x) => ({ series: 'maximum of the waits', x, values: { invalidationP50: tlbLatency } })),
        ],
      },
      {
        name: 'overlap',
        title: `Several threads invalidate at random moments, on ${BUSY_GPUS} GPUs`,
        variable: 'threads',
        simulated: 200,
        cases: grid(contenders, virtual ? [1, 2, 4, 16, 64] : [1, 2, 4], (threads) => ({
          trial: 'invalidations',
          params: { threads, rest: BUSY_GPUS * tlbLatency },
          threads,
          settings: { gpus: BUSY_GPUS },
        })),
        measures: [...latency, slotBusy],
      },
      {
        name: 'fences',
        title: 'One thread invalidates a page that every GPU has bound, and waits for their preemption fences',
        variable: 'GPUs',
        simulated: 20,
        cases: grid([...PREEMPTING, ...yours], gpuCounts, (gpus) => ({
          trial: 'boundPage',
          params: {},
          threads: 1,
          settings: { gpus },
        })),
        measures: [...latency, speedUp],
      },
    ];
  },
};
