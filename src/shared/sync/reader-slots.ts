// Readers on different cores that all count themselves in one word spend their time passing its cache line around.
// Once an rwsem has seen that, a reader names it in a slot of its own instead, and the next writer waits for those
// slots to empty (BRAVO: Dice and Kogan, ATC 2019). Controlled mode has no use for it.
import { cpu } from '../actor/cpu.js';
import { actorCount } from '../actor/halt.js';
import { takeLine, VIRTUAL } from '../actor/virtual-clock.js';
import { waitingFor, WaitMode } from '../actor/waits.js';
import { i32 } from '../arena/arena.js';
import { Actor, actorAt } from '../base/layout.js';
import { fatalSignalPending, waitOn, wakeAll } from '../sched/wait.js';

export function slotHolds(rwsem: number): boolean {
  return i32[cpu.at + Actor.readerSlot] === rwsem;
}

/** Publish first, then look for writers: a writer takes the rwsem first, then looks at the slots. */
export function fillSlot(rwsem: number): void {
  if (VIRTUAL) takeLine(cpu.at + Actor.readerSlot);
  Atomics.store(i32, cpu.at + Actor.readerSlot, rwsem);
}

/** Touches only the reader's own words, as the rwsem may be freed the moment the slot is empty. */
export function emptySlot(): void {
  Atomics.store(i32, cpu.at + Actor.readerSlot, 0);
  if (Atomics.load(i32, cpu.at + Actor.slotWatchers) !== 0) wakeAll(cpu.at + Actor.readerSlot);
}

export function anySlotHolds(rwsem: number): boolean {
  for (let id = actorCount() - 1; id >= 0; id--)
    if (Atomics.load(i32, actorAt(id) + Actor.readerSlot) === rwsem) return true;
  return false;
}

/** For a writer that has the rwsem's word. Returns false if a fatal signal came first. */
export function drainSlots(rwsem: number, label: number, killable: boolean): boolean {
  for (let id = actorCount() - 1; id >= 0; id--) {
    const slot = actorAt(id) + Actor.readerSlot;
    if (VIRTUAL) takeLine(slot);
    while (Atomics.load(i32, slot) === rwsem) {
      if (killable && fatalSignalPending()) return false;
      Atomics.add(i32, actorAt(id) + Actor.slotWatchers, 1);
      waitingFor(label, rwsem, WaitMode.writer);
      waitOn(slot, rwsem, killable);
      Atomics.sub(i32, actorAt(id) + Actor.slotWatchers, 1);
    }
  }
  return true;
}
