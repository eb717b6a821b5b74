// What the hardware tells whoever watches its translations. Each call comes with the hardware lock held.
import type { Mm } from '../mm/types.js';
import type { Context } from './types.js';

export type Place = 'page table' | 'TLB';

/** The mirror checker fills these in. */
export const translationWatch = {
  /** The device has just got this translation, or is using it. */
  translated: (_context: Context, _address: number, _entry: number, _place: Place): void => {},
  /** The context's queues have just been started. */
  started: (_context: Context): void => {},
  /** No pin stands for this address any more. This one comes without the lock. */
  unpinned: (_mm: Mm, _address: number): void => {},
};
