// Drivers on which a verdict is easy to get wrong. With `--option mistake=no` each is correct.
import * as k from 'mirrorlab';

const options = { mistake: ['no', 'yes'] };
const mistaken = () => k.driverOption('mistake') === 'yes';

function withMmapLock(mm: k.Mm, body: () => number): number {
  if (!k.mmgetNotZero(mm)) return -k.ESRCH;
  k.mmapReadLock(mm);
  const result = body();
  k.mmapReadUnlock(mm);
  k.mmput(mm);
  return result;
}

/** Stops the queues for good at the first invalidation, and leaves its entries for the close. */
export const stopsAndKeeps = k.deriveDriver(k.dmirror, {
  name: 'stops-and-keeps',
  options,
  unmap(mirror, start, end) {
    if (mirror.pageTable.count(start, end) > 0 && !mistaken()) mirror.queues.stop();
  },
});

const State = k.struct('state', { events: k.int });
const classicFields = { classic: k.MmuNotifier, state: k.ref<InstanceType<typeof State>>() };
const classicOf = (notifier: k.MmuNotifier) => k.mirrorOf<k.Mirror<typeof classicFields>>(notifier);
const FREEING = k.notifierOps({
  invalidateRangeStart: (notifier) => (classicOf(notifier).state!.events++, 0),
  // Exit and unregistering can both call this, so only the exchange is safe.
  release(notifier) {
    const mirror = classicOf(notifier);
    k.kfree(mistaken() ? mirror.state : k.xchg(mirror, 'state', null));
  },
});

export const freesInRelease = k.deriveDriver(k.dmirror, {
  name: 'frees-in-release',
  options,
  fields: classicFields,
  open(mirror) {
    mirror.state = k.kzalloc(State, k.GFP_NOFAIL);
    const err = k.mmuNotifierRegister(mirror.classic, mirror.mm, FREEING);
    if (err) k.kfree(mirror.state);
    return err;
  },
  close: (mirror) => k.mmuNotifierUnregister(mirror.classic),
});

const restoreFields = { address: k.long, restore: k.Work, done: k.Completion };
const RESTORE = k.workFunction<typeof k.dmirror>('restore', function (work) {
  const mirror = k.mirrorOf<k.Mirror<typeof restoreFields>>(work);
  const start = mirror.address;
  const alive = k.mmgetNotZero(mirror.mm);
  if (alive) k.mmput(mirror.mm);
  const failed = () => this.fault(mirror, { start, end: start + k.PAGE_SIZE, write: false, unlockable: true }) < 0;
  if ((!alive && !mistaken()) || !failed()) return mirror.done.complete();
  k.msleep(1);
  work.queue();
});

/** A worker tries to map a page for as long as the process lives. */
export const restoresUntilExit = k.deriveDriver(k.dmirror, {
  name: 'restores-until-exit',
  options,
  fields: restoreFields,
  open: (mirror) => (mirror.restore.init(RESTORE), 0),
  close: (mirror) => void mirror.restore.cancelSync(),
  ioctls: {
    restore(mirror, start) {
      mirror.address = start;
      mirror.restore.queue();
      return mirror.done.waitKillable();
    },
    'restore-and-stay'(mirror, start) {
      mirror.address = start;
      mirror.restore.queue();
      mirror.done.wait();
      return 0;
    },
  },
});

const WATCH = k.intervalNotifierOps({ invalidate: () => true });
const Note = k.struct('note', {});
const fields = { spin: k.Spinlock, child: k.MmuIntervalNotifier, pinned: k.int, list: k.List };
const Item = k.struct('item', { link: k.ListNode });

function maybeSpinning<T>(mirror: k.Mirror<typeof fields>, body: () => T): T {
  if (mistaken()) mirror.spin.lock();
  const result = body();
  if (mistaken()) mirror.spin.unlock();
  return result;
}

export const assorted = k.deriveDriver(k.dmirror, {
  name: 'assorted',
  options,
  fields,

  withMm: (mirror, gone, body) => k.dmirror.withMm(mirror, mistaken() ? 0 : gone, body),

  invalidate(mirror, range, seq) {
    const page = k.xchg(mirror, 'pinned', 0);
    if (page) {
      const locked = mistaken() ? (k.folioLock(page), true) : k.folioTrylock(page);
      if (locked) k.folioMarkDirty(page);
      if (locked) k.folioUnlock(page);
      k.unpinUserPage(page);
    }
    return k.dmirror.invalidate.call(this, mirror, range, seq);
  },

  ioctls: {
    watch({ mm, child }, start, end) {
      const held = !mistaken() && k.mmgetNotZero(mm);
      if (!held && !mistaken()) return -k.ESRCH;
      if (k.mmuIntervalNotifierInsert(child, mm, start, end - start, WATCH) === 0) k.mmuIntervalNotifierRemove(child);
      if (held) k.mmput(mm);
      return 0;
    },
    keep: (mirror, start) =>
      withMmapLock(mirror.mm, () => {
        const pages: number[] = [];
        k.pinUserPages(mirror.mm, start, start + k.PAGE_SIZE, pages);
        return (mirror.pinned = pages[0] ?? 0);
      }),
    huge(mirror) {
      const page = maybeSpinning(mirror, () => k.allocPages(k.HPAGE_ORDER));
      if (page) k.putPage(page);
      return 0;
    },
    pin: (mirror, start, end) =>
      withMmapLock(mirror.mm, () => {
        const pages: number[] = [];
        maybeSpinning(mirror, () => k.pinUserPages(mirror.mm, start, end, pages));
        pages.forEach((page) => k.unpinUserPage(page));
        return 0;
      }),
    walk: ({ mm }, start, end) =>
      withMmapLock(mm, () =>
        k.walkPageRange(mm, start, end, {
          pteEntry: () => (k.kfree(k.kzalloc(Note, mistaken() ? k.GFP_KERNEL : k.GFP_ATOMIC)), 0),
        }),
      ),
    list({ list, lock }) {
      const item = k.kzalloc(Item, k.GFP_NOFAIL)!;
      if (!mistaken()) lock.lock();
      list.add(item.link);
      list.remove(item.link);
      if (!mistaken()) lock.unlock();
      k.kfree(item);
      return 0;
    },
  },
});

/** Maps only the last page that it was asked for, which does for a request of one page. */
export const mapsTheLast = k.deriveDriver(k.dmirror, {
  name: 'maps-the-last',
  options,
  fault(mirror, fault) {
    return k.dmirror.fault.call(this, mirror, { ...fault, start: mistaken() ? fault.end - k.PAGE_SIZE : fault.start });
  },
});

const handingFields = { work: k.Work, done: k.Completion, page: k.int, result: k.int };
const HANDED = k.workFunction('handed', (work) => {
  const mirror = k.mirrorOf<k.Mirror<typeof handingFields>>(work);
  const page = k.xchg(mirror, 'page', 0);
  if (page) return (k.folioUnlock(page), k.putPage(page));
  const note = k.kzalloc(Note);
  k.kfree(note);
  mirror.result = note && !mistaken() ? 0 : -k.ENOMEM;
  mirror.done.complete();
});

/** Leaves to a kworker an allocation whose failure fails the fault, and the unlocking of a folio. */
export const handsOver = k.deriveDriver(k.dmirror, {
  name: 'hands-over',
  options,
  fields: handingFields,
  open: (mirror) => (mirror.work.init(HANDED), 0),
  close: (mirror) => mirror.work.flush(),
  fault(mirror, fault) {
    mirror.work.queue();
    mirror.done.wait();
    return mirror.result || k.dmirror.fault.call(this, mirror, fault);
  },
  ioctls: {
    lock(mirror) {
      k.folioLock((mirror.page = k.allocPages(0, k.GFP_NOFAIL)));
      if (!mistaken()) mirror.work.queue();
      return 0;
    },
  },
});
