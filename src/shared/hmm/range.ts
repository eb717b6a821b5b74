// A range fault's request and its results.   result:  VALID | WRITE | ERROR | order << 24 | page frame number
import { isAligned, PAGE_SIZE, pagesIn, TASK_SIZE } from '../base/page.js';
import type { Device } from '../frames/pgmap.js';
import type { Mm } from '../mm/types.js';
import { registeredMm } from '../notifier/sequence.js';
import type { MmuIntervalNotifier } from '../notifier/types.js';

export const HMM_PFN_VALID: number = 1 << 30;
export const HMM_PFN_WRITE: number = 1 << 29;
export const HMM_PFN_ERROR: number = 1 << 28;
/** Requests share their bits with results, as in Linux, so results left in the array read as requests. */
export const HMM_PFN_REQ_FAULT: number = HMM_PFN_VALID;
export const HMM_PFN_REQ_WRITE: number = HMM_PFN_WRITE;
export const HMM_PFN_ORDER_SHIFT = 24;

const MAX_RANGE_PAGES = 1 << 20;

export interface HmmRange {
  mm: Mm;
  /** Null for a driver that guards the result some other way; the walk then never gives -EBUSY. */
  notifier: MmuIntervalNotifier | null;
  notifierSeq: number;
  start: number;
  end: number;
  /** One for each page: a request going in, a result coming out. */
  hmmPfns: number[];
  defaultFlags: number;
  pfnFlagsMask: number;
  /** This device's private pages are reported rather than faulted back. */
  devPrivateOwner: Device | null;
}

export type HmmRangeInit = Pick<HmmRange, 'start' | 'end'> & Partial<HmmRange>;

/** Apart from its callers: where two messages have the same number, V8 formats it even when neither is needed. */
function refuseRange(start: number, end: number, why: string): never {
  throw new RangeError(`${start}..${end} ${why}`);
}

export function assertPageRange(start: number, end: number): void {
  if (end > TASK_SIZE) refuseRange(start, end, 'ends beyond TASK_SIZE');
  if (!(start >= 0 && start < end && isAligned(start, PAGE_SIZE) && isAligned(end, PAGE_SIZE)))
    refuseRange(start, end, 'is not a range of whole pages; note that bit operators cut addresses to 32 bits');
}

/** Needs `notifier` or `mm`. The range is private to the calling thread, like one on a kernel stack. */
export function hmmRange(init: HmmRangeInit): HmmRange {
  const { start, end, notifier = null } = init;
  assertPageRange(start, end);
  const mm = init.mm ?? (notifier && registeredMm(notifier));
  if (!mm) throw new TypeError('hmmRange needs a notifier or an mm');
  const pages = pagesIn(start, end);
  if (pages > MAX_RANGE_PAGES) throw new RangeError(`a range fault covers at most ${MAX_RANGE_PAGES} pages`);
  const hmmPfns = init.hmmPfns ?? [];
  while (hmmPfns.length < pages) hmmPfns.push(0);
  return {
    mm,
    notifier,
    start,
    end,
    hmmPfns,
    notifierSeq: init.notifierSeq ?? 0,
    defaultFlags: init.defaultFlags ?? 0,
    pfnFlagsMask: init.pfnFlagsMask ?? 0,
    devPrivateOwner: init.devPrivateOwner ?? null,
  };
}

export function hmmPfnToPage(hmmPfn: number): number {
  return hmmPfn & ((1 << HMM_PFN_ORDER_SHIFT) - 1);
}

/** The order of the whole CPU mapping, which may reach past the range on both sides. */
export function hmmPfnToMapOrder(hmmPfn: number): number {
  return (hmmPfn >> HMM_PFN_ORDER_SHIFT) & 15;
}
