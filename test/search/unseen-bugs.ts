// dmirror with a little more to it, and mistakes that the search was not tuned on. `--option bug=...` plants one.
import * as k from 'mirrorlab';

const { dmirror, PAGE_SIZE } = k;
const has = (bug: string) => k.driverOption('bug') === bug;

const Session = k.struct('session', { faults: k.int });
const Note = k.struct('note', { start: k.long });
const fields = { session: k.ref<InstanceType<typeof Session>>(), hasMigrated: k.bool };
const deviceFields = { lastUser: k.ref<InstanceType<typeof Session>>(), lock: k.Mutex };
type Mirror = k.Mirror<typeof fields, typeof deviceFields>;

const WALK_SIZE = 1024 * PAGE_SIZE;
const NOTE_SIZE = 16 * PAGE_SIZE;

/** The whole range under one sequence, a batch at a time. */
function walkInBatches(mirror: Mirror, range: k.HmmRange, unlockable: boolean): number {
  for (let start = range.start; start < range.end; start += WALK_SIZE) {
    const end = Math.min(start + WALK_SIZE, range.end);
    const hmmPfns = new Array<number>(k.pagesIn(start, end)).fill(0);
    if (start > range.start && has('sequence-per-batch')) range.notifierSeq = k.mmuIntervalReadBegin(mirror.notifier);
    const err = dmirror.walk({ ...range, start, end, hmmPfns }, unlockable);
    if (err < 0) return err;
    range.hmmPfns.splice(k.pagesIn(range.start, start), hmmPfns.length, ...hmmPfns);
  }
  return 0;
}

/** A retry is worth a record. */
function recordRetry(mirror: Mirror): number {
  mirror.lock.lock();
  const note = k.kzalloc(Note, k.GFP_ATOMIC);
  if (!note && has('retry-error-keeps-lock')) return -k.ENOMEM;
  mirror.lock.unlock();
  if (note) k.kfree(note);
  return note ? 0 : -k.ENOMEM;
}

function faultWhole(mirror: Mirror, { start, end, write, unlockable }: k.DeviceFault): number {
  const defaultFlags = k.HMM_PFN_REQ_FAULT | (write ? k.HMM_PFN_REQ_WRITE : 0);
  const { mm, notifier, device } = mirror;
  const range = k.hmmRange({ mm, notifier, start, end, defaultFlags, devPrivateOwner: device });
  for (let round = 0; ; round++) {
    let err = round > 0 ? recordRetry(mirror) : 0;
    if (err < 0) return err;
    range.notifierSeq = k.mmuIntervalReadBegin(notifier);
    err = walkInBatches(mirror, range, unlockable);
    if (err === 0 && write && range.hmmPfns.some((pfn) => !(pfn & k.HMM_PFN_WRITE))) return -k.EFAULT;
    if (err === 0) {
      mirror.lock.lock();
      const isStale = k.mmuIntervalReadRetry(notifier, range.notifierSeq);
      err = isStale && !(round >= 2 && has('third-round-unchecked')) ? -k.EBUSY : mirror.pageTable.map(range);
      mirror.lock.unlock();
    }
    if (err !== -k.EBUSY) return err;
  }
}

export default k.deriveDriver(dmirror, {
  name: 'unseen-bugs',
  options: {
    ...dmirror.options,
    bug: [
      'none',
      'later-allocation-leaks',
      'retry-error-keeps-lock',
      'migrate-close-touch',
      'migrate-fork-write',
      'exclusive-then-protect',
      'sequence-per-batch',
      'flush-stops-at-512',
      'end-in-32-bits',
      'last-page-kept',
      'third-round-unchecked',
      'flush-after-unlock',
    ],
  },
  fields,
  deviceFields,

  open(mirror: Mirror): number {
    mirror.session = k.kzalloc(Session, k.GFP_KERNEL);
    return mirror.session ? 0 : -k.ENOMEM;
  },

  close({ device, session }: Mirror): void {
    device.lock.lock();
    if (device.lastUser === session && !has('migrate-close-touch')) device.lastUser = null;
    device.lock.unlock();
    k.kfree(session!);
  },

  invalidate(mirror: Mirror, range: k.NotifierRange, seq: number): boolean {
    if (range.event === 'protection-page' && mirror.hasMigrated && has('migrate-fork-write')) return true;
    if (
      range.event === 'protection-vma' &&
      has('exclusive-then-protect') &&
      mirror.pageTable.lookup(range.start)?.atomic
    )
      return true;
    if (!range.blockable || this.isOwnEvent(mirror, range) || !has('flush-after-unlock'))
      return dmirror.invalidate.call(this, mirror, range, seq);
    // A second invalidation finds no entries, and returns before the first has flushed.
    mirror.lock.lock();
    k.mmuIntervalSetSeq(mirror.notifier, seq);
    const cleared = mirror.pageTable.unmap(range.start, range.end);
    mirror.lock.unlock();
    if (cleared > 0) mirror.tlb.flush(range.start, range.end);
    return true;
  },

  unmap(mirror: Mirror, start: number, end: number): void {
    const isAll = end > k.TASK_SIZE;
    if (!isAll && has('end-in-32-bits')) end = Math.min(end, k.alignDown(start, 2 ** 32) + 2 ** 32);
    if (!isAll && has('last-page-kept')) end = Math.min(end, k.TASK_SIZE - PAGE_SIZE);
    if (start >= end || mirror.pageTable.unmap(start, end) === 0) return;
    mirror.tlb.flush(start, !isAll && has('flush-stops-at-512') ? Math.min(end, start + 512 * PAGE_SIZE) : end);
  },

  fault(mirror: Mirror, fault: k.DeviceFault): number {
    return this.withMm(mirror, -k.EFAULT, () => faultWhole(mirror, fault));
  },

  snapshot(mirror: Mirror, start: number, end: number, results: number[]): number {
    const notes: InstanceType<typeof Note>[] = [];
    let err = 0;
    for (let address = start; address < end && err === 0; address += NOTE_SIZE) {
      const note = k.kzalloc(Note, k.GFP_KERNEL);
      if (note) notes.push(note);
      else if (has('later-allocation-leaks')) return -k.ENOMEM;
      else err = -k.ENOMEM;
    }
    err ||= dmirror.snapshot.call(this, mirror, start, end, results);
    for (const note of notes) k.kfree(note);
    return err;
  },

  migrate(mirror: Mirror, start: number, end: number, huge: boolean): number {
    mirror.hasMigrated = true;
    mirror.device.lock.lock();
    mirror.device.lastUser = mirror.session;
    mirror.device.lock.unlock();
    return dmirror.migrate.call(this, mirror, start, end, huge);
  },

  migrateToRam(fault: k.DevicePageFault): number {
    const device = fault.device as Mirror['device'];
    device.lock.lock();
    if (device.lastUser) device.lastUser.faults++;
    device.lock.unlock();
    return dmirror.migrateToRam(fault);
  },
});
