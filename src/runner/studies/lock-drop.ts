import { grid, percentile, type Study } from './study.js';

export const lockDrop: Study = {
  name: 'lock-drop',
  question: 'what does dropping mmap_lock buy and cost?',
  workloads: 'protocols',
  latencies: { ioLatency: 100 },

  plan(_latencies, yours) {
    const contenders = [
      { series: 'held (dmirror)', driver: 'dmirror', unlockable: false },
      { series: 'dropped (dmirror)', driver: 'dmirror', unlockable: true },
      ...yours.flatMap((own) => [
        { ...own, series: `${own.series}, held`, unlockable: false },
        { ...own, series: `${own.series}, dropped`, unlockable: true },
      ]),
    ];
    return [
      {
        name: 'range',
        title: 'A device faults on a slow file while a writer wants mmap_lock',
        variable: 'pages per fault',
        simulated: 100,
        cases: grid(contenders, [1, 4, 16, 64], (pages, { unlockable }) => ({
          trial: 'slowFaults',
          params: { pages, unlockable },
          threads: 2,
        })),
        measures: [
          percentile('writer', 50, "writer's wait", 'log'),
          percentile('writer', 99, "writer's wait", 'log'),
          { key: 'waits', label: 'waits timed', unit: '', of: (t) => t.count('writer') },
          percentile('fault', 50, 'fault', 'log'),
          {
            key: 'restarts',
            label: 'restarts per fault',
            unit: '',
            chart: 'linear',
            of: (t) => t.per('lockDrop', 'fault'),
          },
          {
            key: 'entriesWalked',
            label: 'entries walked per fault',
            unit: '',
            chart: 'log',
            of: (t) => t.per('entriesWalked', 'fault'),
          },
        ],
      },
    ];
  },
};
