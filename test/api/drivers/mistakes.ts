// Mistakes that no built-in bug makes, written as a user would write them.
import * as k from 'mirrorlab';
import {
  type Caching,
  classic,
  type Counting,
  type Evicting,
  rcuLookup,
  restoreWorker,
  timeouts,
  withMm,
} from './unusual.js';

export const flushBeforeUnmap = k.deriveDriver(timeouts, {
  name: 'flush-before-unmap',
  zap(mirror: k.Mirror, start: number, end: number): void {
    mirror.tlb.flush(start, end);
    mirror.pageTable.unmap(start, end);
  },
});

export const lostRestore = k.deriveDriver(restoreWorker, {
  name: 'lost-restore',
  restore(mirror: Evicting): void {
    if (!mirror.lock.trylock()) return;
    mirror.lock.unlock();
    restoreWorker.restore(mirror);
  },
});

export const cancelUnderLock = k.deriveDriver(restoreWorker, {
  name: 'cancel-under-lock',
  close(mirror: Evicting): void {
    k.mmuIntervalNotifierRemove(mirror.notifier);
    mirror.lock.lock();
    mirror.restore.cancelSync();
    mirror.lock.unlock();
  },
});

export const getFromZero = k.deriveDriver(rcuLookup, {
  name: 'get-from-zero',
  lookup(mirror: Caching) {
    k.rcuReadLock();
    const region = mirror.last;
    region?.kref.get();
    k.rcuReadUnlock();
    return region;
  },
});

export const ignoresOpenInvalidation = k.deriveDriver(classic, {
  name: 'ignores-open-invalidation',
  isStale: (mirror: Counting, seq: number) => mirror.seq !== seq,
});

export const partialPinLeak = k.deriveDriver(timeouts, {
  name: 'partial-pin-leak',
  ioctls: {
    pin: (mirror, start, end) =>
      withMm(mirror.mm, () => {
        const pages: number[] = [];
        k.mmapReadLock(mirror.mm);
        const count = k.pinUserPages(mirror.mm, start, end, pages);
        k.mmapReadUnlock(mirror.mm);
        if (count !== k.pagesIn(start, end)) return -k.EFAULT;
        for (const page of pages) k.unpinUserPage(page);
        return 0;
      }),
  },
});

export const vmaAfterUnlock = k.deriveDriver(timeouts, {
  name: 'vma-after-unlock',
  ioctls: {
    readable: (mirror: k.Mirror, start: number) =>
      withMm(mirror.mm, () => {
        k.mmapReadLock(mirror.mm);
        const vma = k.vmaLookup(mirror.mm, start);
        k.mmapReadUnlock(mirror.mm);
        return vma && vma.flags & k.VM_READ ? 0 : -k.EFAULT;
      }),
  },
});

export const putInsteadOfUnpin = k.deriveDriver(timeouts, {
  name: 'put-instead-of-unpin',
  ioctls: {
    touch: (mirror: k.Mirror, start: number, end: number) =>
      withMm(mirror.mm, () => {
        const pages: number[] = [];
        k.mmapReadLock(mirror.mm);
        k.pinUserPages(mirror.mm, start, end, pages);
        k.mmapReadUnlock(mirror.mm);
        for (const page of pages) k.putPage(page);
        return 0;
      }),
  },
});
