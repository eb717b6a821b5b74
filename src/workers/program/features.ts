/** Parts of the workload that a seed turns on or off. Few at a time lets rare pairs meet. */
export const FEATURES = [
  'uffd',
  'shared',
  'mremap',
  'fork',
  'swap',
  'pressure',
  'compaction',
  'thp',
  'hugetlb',
  'migrate',
  'exclusive',
  'pin',
  'special',
  'failures',
  'signals',
  'oom',
  'exit',
  'close',
  'ioctl',
  'remove',
  'processes',
] as const;

export type Feature = (typeof FEATURES)[number];
