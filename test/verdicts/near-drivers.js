// Drivers that come close to the rules of jobs, pins and lifetimes. `mistake` names the one to break.
import * as k from 'mirrorlab';

const makes = (mistake) => k.driverOption('mistake') === mistake;
const BOOKKEEP = k.DMA_RESV_USAGE_BOOKKEEP;

export const jobs = k.deriveDriver(k.userptr, {
  name: 'jobs',
  options: { mistake: ['no', 'no-wait', 'left-stale', 'unmapped', 'twice', 'unpushed', 'lost', 'reserves'] },
  waitForJobs(mirror) {
    if (makes('reserves')) mirror.resv.lock();
    if (!makes('no-wait')) mirror.resv.waitTimeout(BOOKKEEP, false, Infinity);
  },
  markInvalid(mirror, buffer) {
    if (!makes('left-stale')) k.userptr.markInvalid.call(this, mirror, buffer);
  },
  submit(mirror, job, buffers) {
    if (makes('unmapped') || makes('twice')) mirror.queues.push(job);
    if (makes('twice')) mirror.queues.push(job);
    if (makes('unpushed')) job.fence.signal();
    if (makes('unmapped') || makes('unpushed') || makes('lost')) return 0;
    return k.userptr.submit.call(this, mirror, job, buffers);
  },
});

function drop(mirror) {
  const { address, page, dma } = mirror;
  if (page === 0) return;
  if (!makes('unpins-first')) mirror.pageTable.unmap(address, address + k.PAGE_SIZE);
  mirror.tlb.flush(address, address + k.PAGE_SIZE);
  if (!makes('keeps-dma') && !makes('unmaps-dma')) k.dmaUnmapPage(mirror.device, dma, 1, direction());
  k.unpinUserPage(page, true);
  mirror.page = 0;
}

const direction = () => (makes('to-device') ? k.DMA_TO_DEVICE : k.DMA_BIDIRECTIONAL);

/** Pins the one page that it maps, and so heeds only unmaps. For programs with one thread and no failures. */
export const undeclared = k.defineDriver({
  name: 'undeclared',
  options: { mistake: ['no', 'deaf', 'unpins-first', 'read-pin', 'keeps-dma', 'unmaps-dma', 'to-device'] },
  fields: { address: k.long, page: k.int, dma: k.long },
  invalidate(mirror, { event, start, end }) {
    if (event === 'unmap' && !makes('deaf') && start <= mirror.address && mirror.address < end) drop(mirror);
    return true;
  },
  fault(mirror, { start }) {
    const pages = [];
    drop(mirror);
    k.mmapReadLock(mirror.mm);
    k.pinUserPages(mirror.mm, start, start + k.PAGE_SIZE, pages, makes('read-pin') ? 0 : k.FOLL_WRITE);
    k.mmapReadUnlock(mirror.mm);
    [mirror.address, mirror.page] = [start, pages[0]];
    mirror.dma = k.dmaMapPage(mirror.device, pages[0], 1, direction());
    const err = mirror.pageTable.mapDma(start, mirror.dma, 1, k.DEVICE_PTE_WRITE);
    if (makes('unmaps-dma')) k.dmaUnmapPage(mirror.device, mirror.dma, 1, direction());
    return err;
  },
  close: drop,
});

export const pinned = k.deriveDriver(undeclared, { name: 'pinned', pinnedEntries: { heeds: ['unmap'] } });

const TICK = k.workFunction('tick', () => void k.driverState().tick.queue(60_000));

export const lifetimes = k.deriveDriver(k.dmirror, {
  name: 'lifetimes',
  options: { mistake: ['no', 'probe-fails', 'no-memory', 'no-eviction', 'ticks-on', 'no-context'] },
  driverFields: { tick: k.DelayedWork },
  moduleInit: () => (k.driverState().tick.init(TICK), 0),
  probe(device) {
    if (makes('probe-fails')) return -k.EIO;
    k.driverState().tick.queue(60_000);
    return makes('no-memory') ? 0 : k.memremapPages(device);
  },
  remove(device) {
    if (makes('no-context')) k.current();
    if (!makes('ticks-on')) k.driverState().tick.cancelSync();
    if (!makes('no-eviction')) this.evict(device);
  },
});
