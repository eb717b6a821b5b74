// What a traced run says of a range fault's and a migration's arrays.
import { describeFrames, describeRange, pagesIn } from '../base/page.js';
import { MIGRATE_PFN_COMPOUND, MIGRATE_PFN_MIGRATE, migratePfnToPage } from './migrate-types.js';
import {
  HMM_PFN_ERROR,
  HMM_PFN_REQ_FAULT,
  HMM_PFN_REQ_WRITE,
  HMM_PFN_VALID,
  HMM_PFN_WRITE,
  hmmPfnToMapOrder,
  hmmPfnToPage,
  type HmmRange,
} from './range.js';

const MOST_RUNS = 6;

/** A slot's frame, or 0, and what else there is to say of it. */
type Slot = [frame: number, words: string];

/** Slots that are alike, with frames that follow one another, are told as one. */
function list(slots: Slot[]): string {
  const runs: { first: number; words: string; count: number }[] = [];
  for (const [frame, words] of slots) {
    const run = runs.at(-1);
    if (run?.words === words && frame === (run.first && run.first + run.count)) run.count++;
    else runs.push({ first: frame, words, count: 1 });
  }
  const told = runs.slice(0, MOST_RUNS).map(({ first, words, count }) => {
    if (first === 0) return count > 1 ? `${words} x${count}` : words;
    return `${describeFrames(first, count)} ${words}`.trimEnd();
  });
  return [...told, ...(runs.length > MOST_RUNS ? ['...'] : [])].join(', ') || 'nothing';
}

const slotsOf = ({ start, end, hmmPfns }: HmmRange): number[] => hmmPfns.slice(0, pagesIn(start, end));

export function describeRequests(range: HmmRange): string {
  const requests = slotsOf(range).map((slot): Slot => {
    const flags = (slot & range.pfnFlagsMask) | range.defaultFlags;
    return [0, !(flags & HMM_PFN_REQ_FAULT) ? 'no fault' : flags & HMM_PFN_REQ_WRITE ? 'write' : 'read'];
  });
  return `${describeRange(range.start, range.end)}, asking for ${list(requests)}`;
}

export function describeResults(range: HmmRange): string {
  return list(
    slotsOf(range).map((slot): Slot => {
      if (!(slot & HMM_PFN_VALID)) return [0, slot & HMM_PFN_ERROR ? 'error' : 'none'];
      const order = hmmPfnToMapOrder(slot);
      return [hmmPfnToPage(slot), `${slot & HMM_PFN_WRITE ? 'rw' : 'r'}${order > 0 ? ` order ${order}` : ''}`];
    }),
  );
}

export function describeSources(src: readonly number[]): string {
  return list(
    src.map((slot): Slot => {
      const frame = migratePfnToPage(slot);
      if (!(slot & MIGRATE_PFN_MIGRATE)) return [frame, frame ? 'staying' : 'none'];
      return [frame, `${slot & MIGRATE_PFN_COMPOUND ? 'huge ' : ''}${frame ? 'moving' : 'hole'}`];
    }),
  );
}

export function describeMove(src: readonly number[], dst: readonly number[]): string {
  const targets = dst.map((slot): Slot => [migratePfnToPage(slot), migratePfnToPage(slot) ? '' : 'none']);
  return `${describeSources(src)}; to ${list(targets)}`;
}
