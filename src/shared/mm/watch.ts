// What an address space tells the floors above it, apart from its notifiers.
import type { NotifierEvent } from '../base/notifier-events.js';
import type { Mm } from './types.js';

export const mmWatch = {
  /** An entry of an mm that some device mirrors has just become `pte`. Its table's lock is held. */
  entryChanged: (_mmReference: number, _address: number, _pte: number): void => {},
  /** An invalidation is about to end. */
  invalidated: (_range: { mm: Mm; event: NotifierEvent; start: number; end: number }): void => {},
  /** The last user has gone, and the notifiers have been released. */
  exiting: (_mm: Mm): void => {},
};
