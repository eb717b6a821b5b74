import { rangesIn, SvmNotifier } from '../dist/driver/lib/svm-ranges.js';
import { containerOf, jiffies, PAGE_SIZE, TASK_SIZE } from '../dist/shared/api.js';
import { drainWork } from '../dist/shared/sync/kworkers.js';
import { mirrorOn, op, page } from './kit/scenarios.js';

const spans = (nodes) =>
  nodes.map(({ start, end }) => [start, end].map((address) => (address - page(0)) / PAGE_SIZE).join('-')).join(' ');

const PROBES = {
  notifiers: (process) => spans(process.mm.subscriptions.tree.overlapping(0, TASK_SIZE)),
  entries: (process) => String(mirrorOn(process).pageTable.count(0, TASK_SIZE)),
  ranges: (process) =>
    spans(
      mirrorOn(process)
        .notifiers.overlapping(0, TASK_SIZE)
        .flatMap((node) => rangesIn(containerOf(node, SvmNotifier), 0, TASK_SIZE))
        .map((range) => range.node),
    ),
  clock: () => String(jiffies()),
};

/** Runs lines that are operations or probes, lets queued work finish after each, and returns their results. */
export const script = {
  threads: () => 1,
  thread() {},
  finish: (_state, lines, process) =>
    lines.map((line) => {
      const result = PROBES[line]?.(process) ?? op(process, line);
      drainWork();
      return result;
    }),
};
