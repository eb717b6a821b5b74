// Correct drivers that are unlike the built-in designs. Any finding on one of them is a false alarm.
import * as k from 'mirrorlab';

const { EBUSY, EFAULT, PAGE_SIZE } = k;

export function withMm(mm: k.Mm, body: () => number): number {
  if (!k.mmgetNotZero(mm)) return -EFAULT;
  const result = body();
  k.mmput(mm);
  return result;
}

export function request(mirror: k.Mirror, notifier: k.MmuIntervalNotifier | null, fault: k.DeviceFault, pages = 16) {
  const { start, write } = fault;
  const end = Math.min(fault.end, start + pages * PAGE_SIZE);
  const defaultFlags = k.HMM_PFN_REQ_FAULT | (write ? k.HMM_PFN_REQ_WRITE : 0);
  return k.hmmRange({ mm: mirror.mm, notifier, start, end, defaultFlags });
}

/** Gives up with -EBUSY after a time, and leaves the loop to the core. */
export const timeouts = k.defineDriver({
  name: 'timeouts',
  enter(mirror: k.Mirror, blockable: boolean): boolean {
    if (blockable) mirror.lock.lock();
    return blockable || mirror.lock.trylock();
  },
  leave(mirror: k.Mirror): void {
    mirror.lock.unlock();
  },
  zap(mirror: k.Mirror, start: number, end: number): void {
    if (mirror.pageTable.unmap(start, end) > 0) mirror.tlb.flush(start, end);
  },
  invalidate(mirror: k.Mirror, range: k.NotifierRange, seq: number): boolean {
    if (!this.enter(mirror, range.blockable)) return false;
    k.mmuIntervalSetSeq(mirror.notifier, seq);
    this.zap(mirror, range.start, range.end);
    this.leave(mirror);
    return true;
  },
  commit(mirror: k.Mirror, range: k.HmmRange): number {
    this.enter(mirror, true);
    const err = k.mmuIntervalReadRetry(mirror.notifier, range.notifierSeq) ? -EBUSY : mirror.pageTable.map(range);
    this.leave(mirror);
    return err;
  },
  fault(mirror: k.Mirror, fault: k.DeviceFault): number {
    const deadline = k.jiffies() + 5;
    return withMm(mirror.mm, () => {
      const range = request(mirror, mirror.notifier, fault);
      for (;;) {
        const err = k.hmmRangeFaultUnlockedTimeout(range, 5) || this.commit(mirror, range);
        if (err !== -EBUSY || k.jiffies() > deadline) return err;
      }
    });
  },
});

const spin = { spin: k.Spinlock };
export const spinlockOnly = k.deriveDriver(timeouts, {
  name: 'spinlock-only',
  fields: spin,
  enter: (mirror: k.Mirror<typeof spin>) => (mirror.spin.lock(), true),
  leave: (mirror: k.Mirror<typeof spin>) => mirror.spin.unlock(),
});

const sem = { sem: k.Rwsem };
/** Faults commit side by side, under the read side. */
export const rwsem = k.deriveDriver(timeouts, {
  name: 'rwsem',
  fields: sem,
  enter(mirror: k.Mirror<typeof sem>, blockable: boolean): boolean {
    if (blockable) mirror.sem.downWrite();
    return blockable || mirror.sem.downWriteTrylock();
  },
  leave: (mirror: k.Mirror<typeof sem>) => mirror.sem.upWrite(),
  commit(mirror: k.Mirror<typeof sem>, range: k.HmmRange): number {
    mirror.sem.downRead();
    const err = k.mmuIntervalReadRetry(mirror.notifier, range.notifierSeq) ? -EBUSY : mirror.pageTable.map(range);
    mirror.sem.upRead();
    return err;
  },
});

const evicting = { evicted: k.bool, restore: k.Work };
export type Evicting = k.Mirror<typeof evicting>;
const RESTORE = k.workFunction<{ restore(mirror: Evicting): void }>('restore', function (work) {
  this.restore(k.mirrorOf<Evicting>(work));
});

/** As amdkfd: the callback stops the queues and leaves the TLB, and a worker flushes it and starts them again. */
export const restoreWorker = k.deriveDriver(timeouts, {
  name: 'restore-worker',
  fields: evicting,
  open(mirror: Evicting): number {
    mirror.restore.init(RESTORE);
    return 0;
  },
  close(mirror: Evicting): void {
    k.mmuIntervalNotifierRemove(mirror.notifier);
    mirror.restore.cancelSync();
  },
  zap(mirror: Evicting, start: number, end: number): void {
    if (mirror.pageTable.count(start, end) === 0) return;
    if (!mirror.evicted) mirror.queues.stop();
    mirror.evicted = true;
    mirror.pageTable.unmap(start, end);
    mirror.restore.queue();
  },
  restore(mirror: Evicting): void {
    mirror.lock.lock();
    mirror.tlb.flush(0, k.TASK_SIZE);
    if (mirror.evicted) mirror.queues.start();
    mirror.evicted = false;
    mirror.lock.unlock();
  },
});

export const Region = k.struct('region', { start: k.long, hits: k.int, kref: k.Kref });
const cached = { last: k.ref<InstanceType<typeof Region>>() };
export type Caching = k.Mirror<typeof cached>;

/** Each fault looks up a record of the last one without a lock. */
export const rcuLookup = k.deriveDriver(timeouts, {
  name: 'rcu-lookup',
  fields: cached,
  put(region: InstanceType<typeof Region> | null): void {
    if (region?.kref.put()) k.kfreeRcu(region);
  },
  lookup(mirror: Caching): InstanceType<typeof Region> | null {
    k.rcuReadLock();
    const region = mirror.last;
    const found = region?.kref.getUnlessZero() ? region : null;
    k.rcuReadUnlock();
    return found;
  },
  fault(mirror: Caching, fault: k.DeviceFault): number {
    let region = this.lookup(mirror);
    if (!region) {
      region = k.kzalloc(Region);
      if (!region) return -k.ENOMEM;
      region.kref.init();
      region.kref.get();
      this.put(k.xchg(mirror, 'last', region));
    }
    const err = timeouts.fault.call(this, mirror, fault);
    k.atomicAddReturn(region, 'hits', 1);
    this.put(region);
    return err;
  },
  zap(mirror: Caching, start: number, end: number): void {
    timeouts.zap(mirror, start, end);
    this.put(k.xchg(mirror, 'last', null));
  },
  close(mirror: Caching): void {
    this.put(k.xchg(mirror, 'last', null));
  },
});

const counting = { classic: k.MmuNotifier, spin: k.Spinlock, active: k.int, seq: k.int, idle: k.WaitQueue };
export type Counting = k.Mirror<typeof counting>;
interface Counter {
  begin(mirror: Counting, start: number, end: number): void;
  finish(mirror: Counting): void;
}
const CLASSIC = k.notifierOps<Counter>({
  invalidateRangeStart(notifier, { start, end }) {
    this.begin(k.mirrorOf<Counting>(notifier), start, end);
    return 0;
  },
  invalidateRangeEnd(notifier) {
    this.finish(k.mirrorOf<Counting>(notifier));
  },
  release(notifier) {
    this.begin(k.mirrorOf<Counting>(notifier), 0, k.TASK_SIZE);
    this.finish(k.mirrorOf<Counting>(notifier));
  },
});

/** As KVM: a classic notifier, a count of open invalidations and a sequence of its own. */
export const classic = k.defineDriver({
  name: 'classic',
  fields: counting,
  ownNotifiers: true,
  open: (mirror: Counting) => k.mmuNotifierRegister(mirror.classic, mirror.mm, CLASSIC),
  close: (mirror: Counting) => k.mmuNotifierUnregister(mirror.classic),
  begin(mirror: Counting, start: number, end: number): void {
    mirror.spin.lock();
    mirror.active++;
    if (mirror.pageTable.unmap(start, end) > 0) mirror.tlb.flush(start, end);
    mirror.spin.unlock();
  },
  finish(mirror: Counting): void {
    mirror.spin.lock();
    mirror.seq++;
    mirror.active--;
    mirror.spin.unlock();
    mirror.idle.wakeUpAll();
  },
  isStale(mirror: Counting, seq: number): boolean {
    return mirror.active > 0 || mirror.seq !== seq;
  },
  settle(mirror: Counting): void {
    mirror.idle.waitEvent(() => mirror.active === 0);
  },
  fault(mirror: Counting, fault: k.DeviceFault): number {
    return withMm(mirror.mm, () => {
      this.settle(mirror);
      const [range, held, seq] = [request(mirror, null, fault), { locked: true }, mirror.seq];
      k.mmapReadLock(mirror.mm);
      let err = k.hmmRangeFaultUnlockable(range, held);
      if (held.locked) k.mmapReadUnlock(mirror.mm);
      if (err < 0 || !held.locked) return err;
      mirror.spin.lock();
      if (!this.isStale(mirror, seq)) err = mirror.pageTable.map(range);
      mirror.spin.unlock();
      return err;
    });
  },
});
