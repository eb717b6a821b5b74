// A C driver's interval notifiers, and its range faults.
import { settings } from '../../shared/actor/cpu.js';
import { NOTIFIER_EVENTS } from '../../shared/base/notifier-events.js';
import { pagesIn } from '../../shared/base/page.js';
import { deviceById } from '../../shared/frames/pgmap.js';
import { mmuIntervalNotifierInsert, mmuIntervalNotifierInsertLocked } from '../../shared/framework/notifiers.js';
import { hmmRangeFault, hmmRangeFaultUnlockable, hmmRangeFaultUnlockedTimeout } from '../../shared/hmm/range-fault.js';
import {
  HMM_PFN_ERROR,
  HMM_PFN_ORDER_SHIFT,
  HMM_PFN_VALID,
  HMM_PFN_WRITE,
  hmmPfnToMapOrder,
  hmmPfnToPage,
  hmmRange,
} from '../../shared/hmm/range.js';
import { deref } from '../../shared/memory/views.js';
import { intervalNotifierOps } from '../../shared/notifier/ops.js';
import {
  mmuIntervalCheckRetry,
  mmuIntervalReadBegin,
  mmuIntervalReadRetry,
  mmuIntervalSetSeq,
} from '../../shared/notifier/sequence.js';
import { mmuIntervalNotifierRemove } from '../../shared/notifier/subscribe.js';
import { MmuIntervalNotifier, type NotifierRange } from '../../shared/notifier/types.js';
import { placeOf } from './accesses.js';
import { addressBehind, BackedType } from './backing.js';
import { inC } from './instance.js';
import { cDoubles, cWords, writeLong } from './memory.js';
import { lastFrameOf, pfnOf } from './pfns.js';

/** As in the runtime's notifiers.c. */
const enum FaultEntry {
  plain,
  unlockable,
  unlocked,
}

/** Of `struct fault_request`: the first three are doubles, and the rest words. */
const enum Request {
  start,
  end,
  timeout,
  notifier = 6,
  pfns,
  defaultFlags,
  flagsMask,
  orderShift,
  owner,
  seq,
  locked,
}

const NOTIFIERS = new BackedType(MmuIntervalNotifier);
const RESULT_FLAGS = HMM_PFN_VALID | HMM_PFN_WRITE | HMM_PFN_ERROR;

/** The arguments from which the runtime makes its `struct mmu_notifier_range`. */
export function rangeArguments({ mm, start, end, event, blockable, owner }: NotifierRange): (number | boolean)[] {
  return [mm.$ref, start, end, NOTIFIER_EVENTS.indexOf(event), blockable, owner !== null];
}

const OPS = intervalNotifierOps({
  invalidate: (notifier, range, seq) =>
    inC((c) => c.invalidate(addressBehind(notifier), seq, ...rangeArguments(range))) !== 0,
});

function notifierAt(at: number): MmuIntervalNotifier {
  return NOTIFIERS.find(at) ?? NOTIFIERS.make(at, () => `the notifier at ${placeOf(at)}`);
}

/** The kernel has its flags in the top bits of a long, one higher in that word than the machine does. */
const flagsIn = (high: number): number => (high >>> 1) & RESULT_FLAGS;

export function readResults(at: number, count: number, orderShift: number): number[] {
  const results: number[] = [];
  for (let word = at >> 2; count-- > 0; word += 2) {
    const high = cWords[word + 1];
    results.push(flagsIn(high) | (((high >>> orderShift) & 15) << HMM_PFN_ORDER_SHIFT) | lastFrameOf(cWords[word]));
  }
  return results;
}

function writeResult(at: number, result: number, orderShift: number): void {
  writeLong(at, pfnOf(hmmPfnToPage(result)), ((result & RESULT_FLAGS) << 1) | (hmmPfnToMapOrder(result) << orderShift));
}

function rangeFault(entry: FaultEntry, request: number): number {
  const [doubles, words] = [request >> 3, request >> 2];
  const [start, end] = [cDoubles[doubles + Request.start], cDoubles[doubles + Request.end]];
  const [pfns, orderShift, owner] = [
    cWords[words + Request.pfns],
    cWords[words + Request.orderShift],
    cWords[words + Request.owner],
  ];
  const pfnFlagsMask = flagsIn(cWords[words + Request.flagsMask]);
  const asked = pfnFlagsMask === 0 ? [] : readResults(pfns, pagesIn(start, end), orderShift);
  const range = hmmRange({
    notifier: notifierAt(cWords[words + Request.notifier]),
    notifierSeq: cWords[words + Request.seq],
    start,
    end,
    hmmPfns: [...asked],
    defaultFlags: flagsIn(cWords[words + Request.defaultFlags]),
    pfnFlagsMask,
    devPrivateOwner: owner >= 0 && owner < settings.gpus ? deviceById(owner) : null,
  });
  const held = { locked: true };
  let error: number;
  if (entry === FaultEntry.plain) error = hmmRangeFault(range);
  else if (entry === FaultEntry.unlockable) error = hmmRangeFaultUnlockable(range, held);
  else error = hmmRangeFaultUnlockedTimeout(range, cDoubles[doubles + Request.timeout]);
  // A walk that stops early has still overwritten the requests that it got to.
  const isWhole = error === 0 && held.locked;
  range.hmmPfns.forEach((result, i) => {
    if (isWhole || (pfnFlagsMask !== 0 && result !== asked[i])) writeResult(pfns + 8 * i, result, orderShift);
  });
  cWords[words + Request.seq] = range.notifierSeq;
  cWords[words + Request.locked] = Number(held.locked);
  return error;
}

export const notifierImports = {
  ml_interval_insert: (at: number, mm: number, start: number, length: number, locked: number): number =>
    (locked ? mmuIntervalNotifierInsertLocked : mmuIntervalNotifierInsert)(
      notifierAt(at),
      deref(mm),
      start,
      length,
      OPS,
    ),
  ml_interval_remove: (at: number): void => mmuIntervalNotifierRemove(notifierAt(at)),
  ml_read_begin: (at: number): number => mmuIntervalReadBegin(notifierAt(at)),
  ml_set_seq: (at: number, seq: number): void => mmuIntervalSetSeq(notifierAt(at), seq),
  ml_read_retry: (at: number, seq: number, isHint: number): boolean =>
    (isHint ? mmuIntervalCheckRetry : mmuIntervalReadRetry)(notifierAt(at), seq),
  ml_range_fault: rangeFault,
};
