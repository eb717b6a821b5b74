// RCU whose readers may sleep, on raw words. To lockdep a reader holds the domain, and waiting for readers takes it.
import * as atomic from '../actor/atomic.js';
import { cpu, settings } from '../actor/cpu.js';
import { actorCount } from '../actor/halt.js';
import { Hold } from '../actor/holds.js';
import { i32, staticWords } from '../arena/arena.js';
import { Limit } from '../base/layout.js';
import { mightSleep, popHeld, pushHeld } from '../lockdep/held.js';
import { mightLock } from '../lockdep/lockdep.js';
import { Ev } from '../log/events.js';
import { point } from '../sched/point.js';
import { waitUntil, wakeWaiters } from './wait-queue.js';

export const enum Domain {
  epoch,
  /** For each actor: the epoch in which it entered, plus one, and how deep it is. Only that actor writes them. */
  readers,
  WORDS = readers + 2 * Limit.actors,
}

/** Not in the domain, which may be freed as soon as its last reader has left. */
const readerLeft = staticWords(1);

const readerAt = (domain: number, id: number): number => domain + Domain.readers + 2 * id;

/** Never waits, so lockdep learns nothing about the locks that are held already. */
export function enterDomain(domain: number, label: number): void {
  const reader = readerAt(domain, cpu.id);
  if (i32[reader + 1]++ === 0) atomic.store(reader, atomic.load(domain + Domain.epoch) + 1);
  if (settings.checks) pushHeld(domain, label, Hold.context);
}

export function leaveDomain(domain: number, label: number): void {
  if (settings.checks) popHeld(domain, label, Hold.context);
  const reader = readerAt(domain, cpu.id);
  if (--i32[reader + 1] > 0) return;
  atomic.store(reader, 0);
  wakeWaiters(readerLeft);
}

/** Whether any reader entered in or before the epoch `since` - 1. */
export function hasReaders(domain: number, since: number = Infinity): boolean {
  for (let id = actorCount() - 1; id >= 0; id--) {
    const entered = atomic.load(readerAt(domain, id));
    if (entered !== 0 && entered <= since) return true;
  }
  return false;
}

/** Waits for every reader that has entered so far. */
export function synchronizeDomain(domain: number, label: number): void {
  mightSleep();
  mightLock(label);
  point(Ev.call, label, 0);
  const since = atomic.add(domain + Domain.epoch, 1) + 1;
  waitUntil(readerLeft, label, () => !hasReaders(domain, since), { object: domain });
}
