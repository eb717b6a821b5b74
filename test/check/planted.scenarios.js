// Each scenario breaks one rule if `faulty` is set, and is right otherwise.
import {
  allocPages,
  bool,
  clearPages,
  Completion,
  cpuRelax,
  DEVICE_PTE_ATOMIC,
  DEVICE_PTE_WRITE,
  GFP_ATOMIC,
  GFP_KERNEL,
  GFP_NOFAIL,
  int,
  kfree,
  kzalloc,
  mmapReadLock,
  mmapReadUnlock,
  mmdrop,
  mmget,
  mmgrab,
  mmput,
  msleep,
  Mutex,
  putPage,
  rcuReadLock,
  rcuReadUnlock,
  ref,
  Rwsem,
  Seqcount,
  Spinlock,
  struct,
  Work,
  workFunction,
  warnOn,
} from '../../dist/shared/api.js';
import { assertNothingHeld } from '../../dist/shared/lockdep/held.js';
import { create, mirrorOn, op, ops, page, together, under, untilWaiting } from '../kit/scenarios.js';

const Buffer = struct('buffer', { size: int, lock: Mutex, work: Work });
const FIELDS = {
  a: Mutex,
  b: Mutex,
  c: Mutex,
  spin: Spinlock,
  rwsem: Rwsem,
  sequence: Seqcount,
  done: Completion,
  flag: bool,
  buffer: ref(),
};

const plant = (...threads) =>
  together(FIELDS, {
    threads: threads.map(
      (thread) =>
        (s, { faulty }, process) =>
          thread(s, faulty, process),
    ),
  });
const nest = (outer, inner) => under(outer, () => under(inner, () => {}));

/** Pages 0 and 1 are written and mapped on dev0, and then `line` is run. */
function mirrored(line, body) {
  return plant((_, faulty, process) => {
    ops(process, 'mmap 0 2 rw private', 'write 0 2 7', line, 'dev0 read 0 2');
    const mirror = mirrorOn(process);
    body(faulty, mirror, (at) => mirror.pageTable.lookup(page(at)).page, process);
  });
}

export const wrongFrame = mirrored('read 0 1', (faulty, { pageTable }, frameOf) =>
  pageTable.mapPages(page(0), frameOf(faulty ? 1 : 0), 1, 0),
);

export const writeRight = mirrored('mprotect 0 1 r', (faulty, { pageTable }, frameOf) =>
  pageTable.mapPages(page(0), frameOf(0), 1, faulty ? DEVICE_PTE_WRITE : 0),
);

export const atomicRight = mirrored('read 0 1', (faulty, { pageTable }, frameOf) =>
  pageTable.mapPages(page(0), frameOf(0), 1, faulty ? DEVICE_PTE_ATOMIC : DEVICE_PTE_WRITE),
);

export const unflushed = mirrored('read 0 1', (faulty, { pageTable, tlb }, _, process) => {
  pageTable.unmap(page(0), page(1));
  tlb.flush(page(faulty ? 1 : 0), page(2));
  ops(process, 'munmap 0 1');
});

export const clobbered = mirrored('write 1 1 0', (faulty, _, frameOf, process) => {
  clearPages(frameOf(faulty ? 0 : 1));
  op(process, 'read 0 2');
});

export const freedObject = plant(
  (s) => {
    s.buffer = create(Buffer);
    s.done.complete();
  },
  (s, faulty) => {
    s.done.wait();
    if (faulty) kfree(s.buffer);
    s.buffer.size = 1;
    kfree(s.buffer);
  },
);

export const freedLock = plant((_, faulty) => {
  const buffer = create(Buffer);
  buffer.lock.lock();
  if (!faulty) buffer.lock.unlock();
  kfree(buffer);
});

export const freedPage = plant((_, faulty) => {
  const frame = allocPages(0, GFP_NOFAIL);
  putPage(frame);
  if (faulty) clearPages(frame);
});

const leaking = (take, give) =>
  plant((_, faulty, { mm }) => {
    const taken = take(mm);
    if (!faulty) give(taken ?? mm);
  });

export const leakedObject = leaking(() => create(Buffer), kfree);
export const leakedPage = leaking(() => allocPages(0, GFP_NOFAIL), putPage);
export const leakedMm = leaking(mmgrab, mmdrop);

export const leakedUser = plant((_, faulty, process) => {
  ops(process, 'mmap 0 1 rw private');
  mmget(process.mm);
  if (!faulty) mmput(process.mm);
});

export const neverCompleted = plant(
  (s) => s.done.wait(),
  (s, faulty) => faulty || s.done.complete(),
);

export const waitsForHolder = plant(
  (s, faulty) => {
    s.a.lock();
    s.flag = true;
    untilWaiting(1, 'state.a');
    if (faulty) s.done.wait();
    s.a.unlock();
  },
  (s) => {
    while (!s.flag) cpuRelax();
    under(s.a, () => s.done.complete());
  },
);

export const crossedLocks = plant(
  (s) =>
    under(s.a, () => {
      s.done.complete();
      untilWaiting(1, 'state.a');
      under(s.b, () => {});
    }),
  (s, faulty) => {
    s.done.wait();
    if (faulty) nest(s.b, s.a);
    else nest(s.a, s.b);
  },
);

export const threeLocks = plant((s, faulty) => {
  nest(s.a, s.b);
  nest(s.b, s.c);
  if (faulty) nest(s.c, s.a);
  // A trylock cannot wait, so it may go against the order.
  else under(s.c, () => s.a.trylock() && s.a.unlock());
});

export const oneClass = plant((_, faulty) => {
  const [first, second] = [create(Buffer), create(Buffer)];
  under(first.lock, () => {
    second.lock.lockNested(faulty ? 0 : 1);
    second.lock.unlock();
  });
  [first, second].forEach(kfree);
});

export const readTwice = plant((s, faulty) => {
  s.rwsem.downRead();
  if (!faulty) s.rwsem.upRead();
  s.rwsem.downRead();
  s.rwsem.upRead();
});

/** Once the callback has taken mirror.lock, `body` runs under it. */
const underCallbackLock = (body) =>
  mirrored('read 0 1', (faulty, mirror, _, process) => {
    ops(process, 'munmap 0 1');
    under(mirror.lock, () => body(faulty, mirror));
  });

export const allocation = underCallbackLock((faulty) => kfree(kzalloc(Buffer, faulty ? GFP_KERNEL : GFP_ATOMIC)));

export const mmapLockInside = underCallbackLock((faulty, { mm }) => {
  if (!faulty) return;
  mmapReadLock(mm);
  mmapReadUnlock(mm);
});

export const othersLock = plant(
  (s, faulty) => {
    s.a.lock();
    if (!faulty) s.a.unlock();
    s.done.complete();
  },
  (s, faulty) => {
    s.done.wait();
    if (!faulty) s.a.lock();
    s.a.unlock();
  },
);

export const wrongMode = plant((s, faulty) => {
  s.rwsem.downRead();
  s.rwsem[faulty ? 'upWrite' : 'upRead']();
});

export const heldForRead = plant((s, faulty) => {
  s.rwsem.downRead();
  s.rwsem[faulty ? 'assertHeldWrite' : 'assertHeld']();
  s.rwsem.upRead();
});

export const heldOnReturn = plant((s, faulty) => {
  s.a.lock();
  if (!faulty) s.a.unlock();
  assertNothingHeld();
});

export const unbalanced = plant((s, faulty) => {
  s.sequence.writeBegin();
  s.sequence[faulty ? 'writeBegin' : 'writeEnd']();
});

export const mutexUnderSpinlock = plant((s, faulty) => (faulty ? nest(s.spin, s.a) : nest(s.a, s.spin)));

export const sleepInRcu = plant((_, faulty) => {
  rcuReadLock();
  if (faulty) msleep(0);
  rcuReadUnlock();
  msleep(0);
});

export const spinning = plant(
  (s) => {
    while (!s.flag) cpuRelax();
  },
  (s, faulty) => {
    msleep(1);
    s.flag = !faulty;
  },
);

const NOTHING = workFunction('nothing', () => {});

export const uninitialised = plant((_, faulty) => {
  const buffer = create(Buffer);
  if (!faulty) buffer.work.init(NOTHING);
  buffer.work.cancel();
  kfree(buffer);
});

export const throwing = plant((s, faulty) => {
  s.buffer = faulty ? null : create(Buffer);
  s.buffer.size = 1;
  kfree(s.buffer);
});

export const warning = plant((s, faulty) => warnOn(faulty, 'it is faulty'));

/** Two right retry loops that spoil each other for as long as they run level. */
const backOff = (first, second) => (s) => {
  for (let done = false; !done;) under(s[first], () => (done = s[second].trylock()) && s[second].unlock());
};

export const backingOff = plant(backOff('a', 'b'), backOff('b', 'a'));
