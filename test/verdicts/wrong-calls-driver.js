// Calls each function of jobs, fences, DMA, pins, work and lifetimes with one thing wrong. The ioctl's count of pages says which argument.
import * as k from 'mirrorlab';
import { PLAIN, Things } from './things.js';

const NOTHING = k.workFunction('nothing', () => {});
const HEARD = k.dmaFenceFunc('heard', () => {});
const Shared = k.struct('shared', { notifier: k.MmuNotifier });
const COUNTED = k.notifierOps({
  allocNotifier: () => k.kzalloc(Shared, k.GFP_NOFAIL).notifier,
  freeNotifier: (notifier) => k.kfree(k.containerOf(notifier, Shared)),
});

const page = () => k.allocPages(0, k.GFP_NOFAIL);
const locked = (resv) => (resv.lock(), resv.reserveFences(1), resv);
const mapped = (device) => k.dmaMapPage(device, page(), 1, k.DMA_BIDIRECTIONAL);

/** For each call, from a fresh set of things and the mirror: its receiver, and arguments that are right. */
const CALLS = {
  'fence.init': (t) => (t.fence.put(), [t.fence, PLAIN, 1, 1]),
  ...Object.fromEntries(
    ['get', 'put', 'signal', 'isSignaled', 'getStatus', 'enableSwSignaling'].map((name) => [
      `fence.${name}`,
      (t) => [t.fence],
    ]),
  ),
  'fence.setError': (t) => [t.fence, -k.EIO],
  'fence.wait': (t) => (t.fence.signal(), [t.fence, false]),
  'fence.waitTimeout': (t) => [t.fence, false, 0],
  'fence.addCallback': (t) => [t.fence, t.cb, HEARD],
  'fence.removeCallback': (t) => [t.fence, t.cb],
  'resv.lock': (t) => [t.resv, k.wwAcquireInit()],
  'resv.lockInterruptible': (t) => [t.resv, k.wwAcquireInit()],
  'resv.lockSlow': (t) => [t.resv, k.wwAcquireInit()],
  'resv.trylock': (t) => [t.resv],
  'resv.unlock': (t) => [locked(t.resv)],
  'resv.reserveFences': (t) => [locked(t.resv), 1],
  'resv.addFence': (t) => [locked(t.resv), t.fence, 0],
  'resv.waitTimeout': (t) => [t.resv, 0, false, 0],
  'resv.testSignaled': (t) => [t.resv, 0],
  'resv.forEachFence': (t) => [t.resv, 0, () => {}],
  'resv.fini': (t) => [t.resv],
  'ctx.done': () => [k.wwAcquireInit()],
  'ctx.fini': () => [k.wwAcquireInit()],
  'work.queue': (t) => [t.work, t.queue],
  'delayed.init': (t) => [t.delayed, NOTHING],
  'delayed.queue': (t) => [t.delayed, 1, t.queue],
  'delayed.mod': (t) => [t.delayed, 1, t.queue],
  'delayed.flush': (t) => [t.delayed],
  'delayed.cancel': (t) => [t.delayed],
  'delayed.cancelSync': (t) => [t.delayed],
  'queue.init': (t) => [t.second, 0],
  'queue.flush': (t) => [t.queue],
  'queue.destroy': (t) => [t.queue],
  'srcu.readLock': (t) => [t.srcu],
  'srcu.readUnlock': (t) => [t.srcu, t.srcu.readLock()],
  'srcu.synchronize': (t) => [t.srcu],
  'queues.cancel': (_, { queues }) => [queues, -k.EIO],
  'queues.push': (_, { queues }) => [queues, null],
  'pageTable.mapDma': (_, { pageTable, device }) => [pageTable, 0, mapped(device), 1, 0],
  dmaFenceOps: () => [k, 'late', {}],
  dmaFenceFunc: () => [k, 'late', () => {}],
  dmaFenceEndSignalling: () => [k, k.dmaFenceBeginSignalling()],
  memallocNoreclaimRestore: () => [k, k.memallocNoreclaimSave()],
  dmaMapPage: (_, { device }) => [k, device, page(), 1, 0],
  dmaMappingError: (_, { device }) => [k, mapped(device)],
  dmaUnmapPage: (_, { device }) => [k, device, mapped(device), 1, 0],
  copyPagesAsync: (_, { device }) => [k, device, page(), page(), 1],
  clearPagesAsync: (_, { device }) => [k, device, page(), 1],
  pinUserPages: (_, { mm }, base) => (k.mmapReadLock(mm), [k, mm, base, base + k.PAGE_SIZE, [], 0]),
  mmuNotifierGet: (_, { mm }) => [k, COUNTED, mm],
  mmuNotifierPut: (_, { mm }) => [k, k.mmuNotifierGet(COUNTED, mm)],
  memremapPages: (_, { device }) => (k.memunmapPages(device), [k, device]),
  memunmapPages: (_, { device }) => [k, device],
  processState: (_, mirror) => [k, mirror],
};

const VALUES = { null: () => null, text: () => 'x', fraction: () => -1.5, struct: (t) => t.mutex };

function fresh() {
  const things = k.kzalloc(Things, k.GFP_NOFAIL);
  things.fence.init(PLAIN, 1, 1);
  things.work.init(NOTHING);
  things.delayed.init(NOTHING);
  things.queue.init();
  return things;
}

/** Says by a warning what came of the call, unless that is a finding itself. */
function attempt(name, way, mirror, position, base) {
  const things = fresh();
  k.warnOn(!(name.split('.')[0] in things) && (way === 'freed' || way === 'zeroed'), 'no such case');
  const [receiver, ...given] = CALLS[name](things, mirror, base);
  const call = (on = receiver) => on[name.split('.').at(-1)](...given);
  if (way in VALUES) {
    k.warnOn(position >= given.length, 'no such case');
    given[position] = VALUES[way](things);
    call();
  } else if (way === 'twice') for (let i = 0; i < 2; i++) call();
  else {
    const other = k.kzalloc(Things, k.GFP_NOFAIL);
    const field = other[name.split('.')[0]];
    if (way === 'freed') k.kfree(other);
    call(field);
  }
  return k.warnOn(true, 'accepted');
}

const ioctls = {};
for (const name of Object.keys(CALLS))
  for (const way of [...Object.keys(VALUES), 'twice', 'freed', 'zeroed'])
    ioctls[`${name.replace('.', '-')}_${way}`] = (mirror, start, end) =>
      attempt(name, way, mirror, k.pagesIn(start, end) - 1, start);

export default k.deriveDriver(k.dmirror, { name: 'wrong-calls', processFields: { count: k.int }, ioctls });
