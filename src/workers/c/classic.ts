// A C driver's classic notifiers.
import { mmuNotifierRegister, registerLocked } from '../../shared/framework/notifiers.js';
import { refOf } from '../../shared/memory/accessors.js';
import { deref } from '../../shared/memory/views.js';
import type { Mm } from '../../shared/mm/types.js';
import { mmuNotifierUnregister } from '../../shared/notifier/classic.js';
import { findHooked, mmuNotifierPut, mmuNotifierSynchronize } from '../../shared/notifier/counted.js';
import { type ClassicCallbacks, notifierOps } from '../../shared/notifier/ops.js';
import { MmuNotifier, type NotifierRange } from '../../shared/notifier/types.js';
import { placeOf } from './accesses.js';
import { addressBehind, BackedType } from './backing.js';
import { inC } from './instance.js';
import { rangeArguments } from './notifiers.js';

/** As in the runtime's classic.c. */
const MAX_NOTIFIER_OPS = 16;
const NOTIFIERS = new BackedType(MmuNotifier);

const tell = (notifier: MmuNotifier, range: NotifierRange, isEnd: boolean): number =>
  inC((c) => c.classic_range(addressBehind(notifier), isEnd, ...rangeArguments(range)));

const WITHOUT_END: ClassicCallbacks<unknown> = {
  invalidateRangeStart: (notifier, range) => tell(notifier, range, false),
  release: (notifier) => void inC((c) => c.classic_release(addressBehind(notifier), refOf(notifier.mm))),
  freeNotifier: (notifier) => void inC((c) => c.classic_free(addressBehind(notifier))),
};
const WITH_END: ClassicCallbacks<unknown> = {
  ...WITHOUT_END,
  invalidateRangeEnd: (notifier, range) => void tell(notifier, range, true),
};

/** The machine finds a shared notifier by its table, so each of the driver's needs its own. */
const TABLES = Array.from({ length: 2 * MAX_NOTIFIER_OPS }, (_, i) => notifierOps(i % 2 ? WITH_END : WITHOUT_END));

const notifierAt = (at: number): MmuNotifier =>
  NOTIFIERS.find(at) ?? NOTIFIERS.make(at, () => `the notifier at ${placeOf(at)}`);

export const classicImports = {
  ml_classic_register: (at: number, mm: number, table: number, locked: number): number =>
    (locked ? registerLocked : mmuNotifierRegister)(notifierAt(at), deref(mm), TABLES[table]),

  ml_classic_find(reference: number, table: number): number {
    const mm = deref<Mm>(reference);
    mm.mmapLock.assertHeldWrite();
    const found = findHooked(mm, TABLES[table]);
    return found ? addressBehind(found) : 0;
  },

  ml_classic_unregister: (at: number): void => mmuNotifierUnregister(notifierAt(at)),
  ml_classic_put: (at: number): void => mmuNotifierPut(notifierAt(at)),
  ml_classic_synchronize: mmuNotifierSynchronize,
};
