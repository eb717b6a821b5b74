// A notifier that logs its callbacks and does what the test tells it. For one thread only.
import {
  containerOf,
  GFP_ATOMIC,
  intervalNotifierOps,
  kfree,
  kzalloc,
  MmuIntervalNotifier,
  MmuIntervalNotifierFinish,
  mmuIntervalNotifierInsertSafe,
  mmuIntervalNotifierRemove,
  mmuIntervalSetSeq,
  MmuNotifier,
  mmuNotifierRegister,
  mmuNotifierUnregister,
  notifierOps,
  PAGE_SIZE,
  struct,
  TASK_SIZE,
} from '../../dist/shared/api.js';
import { findingOf } from '../kit/local-machine.js';
import { ops, page } from '../kit/scenarios.js';

const Probe = struct('probe', {
  notifier: MmuIntervalNotifier,
  finish: MmuIntervalNotifierFinish,
  classic: MmuNotifier,
});
const probes = new Map();
let log = [];

function tell(member, what) {
  const probe = probes.get(containerOf(member, Probe));
  log.push(`${probe.name} ${what}`);
  return probe;
}

const pageOf = (address) => (address - page(0)) / PAGE_SIZE;
const describe = ({ event, start, end, blockable }) =>
  `${event} ${end >= TASK_SIZE ? 'all' : `${pageOf(start)}-${pageOf(end)}`}${blockable ? '' : ' nonblocking'}`;

export const PROBE_OPS = intervalNotifierOps({
  invalidateStart(notifier, range, seq) {
    const probe = tell(notifier, describe(range));
    mmuIntervalSetSeq(notifier, seq);
    return probe.answer(probe, range) ?? true;
  },
  invalidateFinish: (finish) => void tell(finish, 'finish'),
  release: (notifier) => void tell(notifier, 'released'),
});

const startAndRelease = {
  invalidateRangeStart: (notifier, range) => tell(notifier, `start ${describe(range)}`).answer() ?? 0,
  release: (notifier) => void tell(notifier, 'released'),
};
const CLASSIC_OPS = notifierOps({ ...startAndRelease, invalidateRangeEnd: (notifier) => void tell(notifier, 'end') });
const ENDLESS_OPS = notifierOps(startAndRelease);

function newProbe(name, answer = () => {}) {
  const object = kzalloc(Probe, GFP_ATOMIC);
  const probe = { name, answer, notifier: object.notifier, finish: object.finish, classic: object.classic };
  probes.set(object, probe);
  return probe;
}

/** Runs `body` in a process with 16 written pages, and returns the finding, if any. */
export function withProbes(body) {
  probes.clear();
  return findingOf((process, mm) => {
    ops(process, 'mmap 0 16 rw private', 'write 0 16 1');
    body({
      process,
      mm,
      watch(name, first, end, answer) {
        const probe = newProbe(name, answer);
        mmuIntervalNotifierInsertSafe(probe.notifier, mm, page(first), (end - first) * PAGE_SIZE, PROBE_OPS);
        return probe;
      },
      watchAll(name, answer, hasEnd = true) {
        const probe = newProbe(name, answer);
        mmuNotifierRegister(probe.classic, mm, hasEnd ? CLASSIC_OPS : ENDLESS_OPS);
        return probe;
      },
      /** The callbacks that a line of a program, or a function, causes. */
      heard(action) {
        log = [];
        if (typeof action === 'string') ops(process, action);
        else action();
        return log;
      },
    });
    for (const [object, { notifier, classic }] of probes) {
      if (notifier.mm) mmuIntervalNotifierRemove(notifier);
      if (classic.mm) mmuNotifierUnregister(classic);
      kfree(object);
    }
  });
}
