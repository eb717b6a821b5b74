// What docs/benchmarks.md concludes from each study. A claim is that one series' figure, as a multiple of another's,
// lies above or below some bound.

function claim(text, [table, x, metric], [over, under], bound) {
  return { text, table, x, metric, over, under, ...bound };
}

const PASSES = ['one pass', 'two passes'];
const SLICES = ['1 ms', 'no timeslice'];
const SIZES = ['base pages', 'THP'];

export const CLAIMS = {
  'two-pass': [
    claim('8 GPUs: one pass takes longer than two', ['gpus', 8, 'invalidationP50'], PASSES, { above: 4 }),
    claim('8 GPUs, with preemption fences: the same', ['fences', 8, 'invalidationP50'], PASSES, { above: 2 }),
    claim('16 threads on 4 GPUs: little gain is left', ['overlap', 16, 'invalidationP50'], PASSES, { below: 1.5 }),
  ],
  'lock-drop': [
    claim('16 pages: a writer waits longer if the lock is held', ['range', 16, 'writerP50'], ['held', 'dropped'], {
      above: 100,
    }),
    claim('64 pages: dropping it hardly slows the fault', ['range', 64, 'faultP50'], ['dropped', 'held'], {
      below: 1.2,
    }),
  ],
  progress: [
    claim(
      "4 discards a ms: retry's throughput is near the write lock's",
      ['rate', 4, 'throughput'],
      ['retry', 'write lock'],
      { above: 0.7 },
    ),
    claim(
      "256 a ms: retry's longest pass is longer than the write lock's",
      ['rate', 256, 'passMax'],
      ['retry', 'write lock'],
      { above: 2 },
    ),
    claim("256 a ms: so is backing off's", ['rate', 256, 'passMax'], ['back off', 'write lock'], { above: 2 }),
    claim("256 a ms: so is the range lock's", ['rate', 256, 'passMax'], ['lock the range', 'write lock'], { above: 2 }),
    claim(
      '256 a ms: the write lock stalls a discard longer than retry (p99)',
      ['rate', 256, 'invalidationP99'],
      ['write lock', 'retry'],
      { above: 2 },
    ),
  ],
  intervals: [
    claim(
      '64 unmaps a ms: chunks retry less than one notifier',
      ['unmapping', 64, 'needlessRetries'],
      ['a chunk', 'one'],
      { below: 1 },
    ),
    claim('128 VMAs: a first fault is slower with a notifier for each', ['vmas', 128, 'faultP50'], ['a VMA', 'one'], {
      above: 1,
    }),
    claim('128 VMAs: so is unmapping them all', ['vmas', 128, 'unmapAllP50'], ['a VMA', 'one'], { above: 1 }),
  ],
  migration: [
    claim('4 pages: a 1 ms timeslice gives the device more adds', ['timeslice', 4, 'deviceAdds'], SLICES, { above: 1 }),
    claim('4 pages: it gives the CPU fewer', ['timeslice', 4, 'cpuAdds'], SLICES, { below: 1 }),
    claim(
      'The CPU touches 1 page: a trip is shorter in base pages than as a THP',
      ['page-size', 1, 'roundP50'],
      SIZES,
      { below: 1 },
    ),
    claim('It touches 64: the trip is longer', ['page-size', 64, 'roundP50'], SIZES, { above: 1 }),
    claim('It touches all 512: the same', ['page-size', 512, 'roundP50'], SIZES, { above: 1 }),
  ],
  locks: [
    claim(
      '2 threads: the mutex is taken more often than the rwsem',
      ['exclusive', 2, 'throughput'],
      ['mutex', 'rwsem'],
      { above: 1 },
    ),
    claim('16 threads: far more often', ['exclusive', 16, 'throughput'], ['mutex', 'rwsem'], { above: 10 }),
    claim('16 threads: and more often than the spinlock', ['exclusive', 16, 'throughput'], ['mutex', 'spinlock'], {
      above: 1,
    }),
    claim(
      '1 reader: a writer waits longer for the rwsem than for a seqcount',
      ['readers', 2, 'writerP50'],
      ['rwsem', 'seqcount'],
      { above: 1 },
    ),
  ],
};

/** The two rows, or cases, that a claim is about. The first whose name starts so is meant. */
export function rowsOf({ x, over, under }, rows) {
  return [over, under].map((start) => rows.find((row) => row.x === x && row.series.startsWith(start)));
}

/** Each is undefined if its row was not measured. */
export function figuresOf(one, tables) {
  const rows = rowsOf(one, tables.find(({ name }) => name === one.table).rows);
  return rows.map((row) => row?.values[one.metric]);
}

export function ratioOf(one, tables) {
  const [over, under] = figuresOf(one, tables);
  return over?.median / under?.median;
}

export const holds = ({ above = -Infinity, below = Infinity }, ratio) => ratio > above && ratio < below;
