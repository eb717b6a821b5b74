import { grid, type Measure, percentile, type Study } from './study.js';

const adds = (side: string, label: string): Measure => ({
  key: `${side}Adds`,
  label: `${label} adds a second`,
  unit: '',
  chart: 'log',
  of: (tally, pages) => pages * tally.perSecond(`${side}Pass`),
});

export const migration: Study = {
  name: 'migration',
  question: 'what does ping-pong cost, and do a timeslice or huge pages help?',
  workloads: 'protocols',
  latencies: { tlbLatency: 10 },

  plan(_latencies, yours) {
    const timeslices = ['0', '1', '5'].map((timeslice) => ({
      series: `${timeslice === '0' ? 'no' : `${timeslice} ms`} timeslice (gpusvm)`,
      driver: 'gpusvm',
      driverOptions: { timeslice },
    }));
    const sizes = [
      { series: 'base pages (dmirror)', driver: 'dmirror', huge: false },
      { series: 'THP (dmirror)', driver: 'dmirror', huge: true },
      ...yours.flatMap((own) => [
        { ...own, series: `${own.series}, base pages`, huge: false },
        { ...own, series: `${own.series}, THP`, huge: true },
      ]),
    ];
    return [
      {
        name: 'timeslice',
        title: 'A device and a CPU keep adding atomically to the same pages',
        variable: 'pages',
        simulated: 20,
        cases: grid([...timeslices, ...yours], [1, 4, 16], (pages) => ({
          trial: 'sharedCounters',
          params: { pages },
          threads: 2,
        })),
        measures: [
          adds('device', 'device'),
          adds('cpu', 'CPU'),
          {
            key: 'addsPerFault',
            label: 'device adds per fault',
            unit: '',
            chart: 'log',
            of: (tally, pages) => pages * tally.per('devicePass', 'deviceFault'),
          },
          percentile('cpuPass', 100, 'CPU pass'),
        ],
      },
      {
        name: 'page-size',
        title: '2 MiB go to a device, which writes them all; then a CPU writes some of them',
        variable: 'CPU pages',
        simulated: 5,
        cases: grid(sizes, [1, 8, 64, 512], (touched, { huge }) => ({
          trial: 'roundTrips',
          params: { huge, touched },
          threads: 1,
        })),
        measures: [
          percentile('round', 50, 'round trip', 'log'),
          {
            key: 'cpuFaults',
            label: 'CPU faults per trip',
            unit: '',
            chart: 'log',
            of: (t) => t.per('migrateToRam', 'round'),
          },
          {
            key: 'pagesBack',
            label: 'pages moved back per trip',
            unit: '',
            chart: 'log',
            of: (tally) => tally.per('pagesBack', 'round'),
          },
        ],
      },
    ];
  },
};
