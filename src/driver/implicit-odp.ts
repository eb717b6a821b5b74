// Implicit on-demand paging, as in mlx5: the address space is cut into fixed, aligned chunks, and each chunk that the
// device uses has a child region with its own notifier and mutex, so faults in different chunks never meet. A fault
// finds its child without a lock. An invalidation that leaves a child empty claims it and queues its destruction,
// since a callback cannot remove its own notifier. A chunk is 2 MiB here and 1 GiB in mlx5.
//
// A child's umemMutex guards its part of the device page table, its sequence and npages, and is held to claim it.
import {
  alignDown,
  atomicAddReturn,
  containerOf,
  defineDriver,
  type DeviceFault,
  EAGAIN,
  EBUSY,
  EFAULT,
  ENOMEM,
  type HmmRange,
  hmmRangeFault,
  HPAGE_SIZE,
  int,
  intervalNotifierOps,
  kfree,
  kfreeRcu,
  Kref,
  kzalloc,
  type Mirror,
  type Mm,
  mmgetNotZero,
  mmput,
  mmputAsync,
  MmuIntervalNotifier,
  mmuIntervalNotifierInsert,
  mmuIntervalNotifierRemove,
  mmuIntervalReadBegin,
  mmuIntervalReadRetry,
  mmuIntervalSetSeq,
  Mutex,
  type NotifierRange,
  rcuReadLock,
  rcuReadUnlock,
  ref,
  struct,
  WaitQueue,
  Work,
  workFunction,
} from '../shared/api.js';
import { CURE_OPTION, faultRange, retryWithCure, walkRange, withMm } from './lib/fault-loop.js';
import { unguardedSnapshot } from './lib/snapshot.js';
import { xaAny, xaClaim, xaInsert, xaLoad, XaNode, XArray } from './lib/xarray.js';

const CHILD_SIZE = HPAGE_SIZE;

const fields = {
  children: XArray,
  /** Also counts those that are claimed but not yet destroyed. */
  childCount: int,
};
/** In the device, as a waiter may free the child or the mirror before its waker has returned. */
const deviceFields = { released: WaitQueue };

export type OdpMirror = Mirror<typeof fields, typeof deviceFields>;

export class Child extends struct('odp_child', {
  notifier: MmuIntervalNotifier,
  parent: ref<OdpMirror>(),
  entry: XaNode,
  /** One that the destroy work drops, and one for each fault. */
  users: Kref,
  umemMutex: Mutex,
  npages: int,
  destroyWork: Work,
}) {}

interface Callbacks {
  invalidateChild(child: Child, range: NotifierRange, seq: number): boolean;
  destroyChild(child: Child): void;
}

const CHILD_OPS = intervalNotifierOps<Callbacks>({
  invalidate(notifier, range, seq) {
    return this.invalidateChild(containerOf(notifier, Child), range, seq);
  },
});

const DESTROY = workFunction<Callbacks>('destroy_child', function (work) {
  this.destroyChild(containerOf(work, Child));
});

/** The child that `find` gives under RCU, with a reference; or null if there is none or it is going. */
function tryGetChild(find: () => XaNode | null): Child | null {
  rcuReadLock();
  const entry = find();
  const child = entry && containerOf(entry, Child);
  const alive = child?.users.getUnlessZero();
  rcuReadUnlock();
  return alive ? child : null;
}

function putChild(mirror: OdpMirror, child: Child): void {
  if (child.users.put()) mirror.device.released.wakeUpAll();
}

export default defineDriver({
  name: 'implicit-odp',
  summary: 'an interval for each fixed, aligned chunk, found without a lock and dropped when empty',
  ownNotifiers: true,
  fields,
  deviceFields,
  options: CURE_OPTION,
  snapshot: unguardedSnapshot,

  invalidateChild(child: Child, range: NotifierRange, seq: number): boolean {
    if (!range.blockable) return false;
    const mirror = child.parent as OdpMirror;
    const start = Math.max(range.start, child.notifier.start);
    const end = Math.min(range.end, child.notifier.end);
    child.umemMutex.lock();
    mmuIntervalSetSeq(child.notifier, seq);
    // A claimed child has no pages: any entries in its chunk are its successor's.
    const removed = child.npages > 0 ? mirror.pageTable.unmap(start, end) : 0;
    if (removed > 0) mirror.tlb.flush(start, end);
    if ((child.npages -= removed) === 0) this.dropChild(mirror, child);
    child.umemMutex.unlock();
    return true;
  },

  /** Needs umemMutex. The notifier stays until the work runs, so further invalidations may come here too. */
  dropChild(mirror: OdpMirror, child: Child): void {
    if (xaClaim(mirror.children, child.entry)) child.destroyWork.queue();
  },

  destroyChild(child: Child): void {
    const mirror = child.parent as OdpMirror;
    const { released } = mirror.device;
    if (!child.users.put()) released.waitEvent(() => child.users.read() === 0);
    mmuIntervalNotifierRemove(child.notifier);
    this.freeChild(mirror, child);
    if (atomicAddReturn(mirror, 'childCount', -1) === 0) released.wakeUpAll();
  },

  allocChild(_mirror: OdpMirror): Child | null {
    return kzalloc(Child);
  },

  freeChild(_mirror: OdpMirror, child: Child): void {
    kfreeRcu(child);
  },

  close(mirror: OdpMirror): void {
    for (let left = true; left;) {
      const child = tryGetChild(() => {
        const entry = xaAny(mirror.children);
        left = entry !== null;
        return entry;
      });
      if (!child) continue;
      child.umemMutex.lock();
      if (child.entry.link.linked) this.dropChild(mirror, child);
      child.umemMutex.unlock();
      putChild(mirror, child);
    }
    mirror.device.released.waitEvent(() => mirror.childCount === 0);
  },

  /** A new child for the chunk, with a reference; or a negative errno, -EAGAIN if another fault was first. */
  createChild(mirror: OdpMirror, base: number): Child | number {
    const child = this.allocChild(mirror);
    if (!child) return -ENOMEM;
    child.parent = mirror;
    child.users.init();
    child.users.get();
    child.destroyWork.init(DESTROY);
    const { mm } = mirror;
    const err = withMm(mm, -EFAULT, () => mmuIntervalNotifierInsert(child.notifier, mm, base, CHILD_SIZE, CHILD_OPS));
    if (err < 0) {
      kfree(child);
      return err;
    }
    atomicAddReturn(mirror, 'childCount', 1);
    if (xaInsert(mirror.children, base / CHILD_SIZE, child.entry)) return child;
    child.users.put();
    this.destroyChild(child);
    return -EAGAIN;
  },

  fault(mirror: OdpMirror, { start, end, write, unlockable }: DeviceFault): number {
    for (let address = start; address < end;) {
      const base = alignDown(address, CHILD_SIZE);
      const next = Math.min(end, base + CHILD_SIZE);
      const child = tryGetChild(() => xaLoad(mirror.children, base / CHILD_SIZE)) ?? this.createChild(mirror, base);
      const err =
        typeof child === 'number'
          ? child
          : this.faultChild(mirror, child, faultRange(mirror, child.notifier, address, next, write), unlockable);
      if (err === 0) address = next;
      else if (err !== -EAGAIN) return err;
    }
    return 0;
  },

  /** Drops the caller's reference. -EAGAIN: the child was claimed meanwhile, so look again. */
  faultChild(mirror: OdpMirror, child: Child, range: HmmRange, unlockable: boolean): number {
    let err = this.faultAndLock(child, range, unlockable);
    if (err < 0) child.umemMutex.lock();
    if (this.isClaimed(child)) {
      err ||= -EAGAIN;
    } else {
      err ||= mirror.pageTable.map(range);
      child.npages = mirror.pageTable.count(child.notifier.start, child.notifier.end);
      if (child.npages === 0) this.dropChild(mirror, child);
    }
    child.umemMutex.unlock();
    putChild(mirror, child);
    return err;
  },

  /** Needs umemMutex. Entries made under a claimed child would outlive its notifier. */
  isClaimed(child: Child): boolean {
    return !child.entry.link.linked;
  },

  /** As ib_umem_odp_map_dma_and_lock: after 0, umemMutex is held and the results are good until it is dropped. */
  faultAndLock(child: Child, range: HmmRange, unlockable: boolean): number {
    if (!mmgetNotZero(range.mm)) return -EFAULT;
    const result = retryWithCure(range.mm, (exclusive) => {
      range.notifierSeq = mmuIntervalReadBegin(child.notifier);
      const err = exclusive ? hmmRangeFault(range) : walkRange(range, unlockable);
      if (err < 0) return err;
      child.umemMutex.lock();
      if (!mmuIntervalReadRetry(child.notifier, range.notifierSeq)) return 0;
      child.umemMutex.unlock();
      return -EBUSY;
    });
    if (result < 0) mmput(range.mm);
    else this.putMmLocked(range.mm);
    return result;
  },

  /** umemMutex is held, and the last mmput would run the release callback, which takes it. */
  putMmLocked(mm: Mm): void {
    mmputAsync(mm);
  },
});
