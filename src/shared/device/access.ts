// The device's loads, stores and atomics. They take no driver lock: whatever a translation allows, happens.
import { cpu, settings } from '../actor/cpu.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { i32 } from '../arena/arena.js';
import { accessed } from '../fault/access.js';
import { deviceOf, Frame, frameAt } from '../frames/frame.js';
import { pageOf } from '../frames/pte.js';
import { entryAt, findLeaf } from '../frames/tables.js';
import { Touch, touchDetached, touchPage } from '../frames/values.js';
import { Ev } from '../log/events.js';
import { hit, Path } from '../log/paths.js';
import { deref, live } from '../memory/views.js';
import { hasUsers } from '../mm/refs.js';
import type { Mm } from '../mm/types.js';
import { point } from '../sched/point.js';
import { rcuReadLock, rcuReadUnlock } from '../sync/rcu.js';
import { waitUntil } from '../sync/wait-queue.js';
import { findDirectory, slotIn } from './directories.js';
import { passIommu } from './dma.js';
import { pinRules } from './pinned.js';
import { cachedEntry, fillLine, lineFor } from './tlb-lines.js';
import { type Context, Dpte, type Hardware, hardwareOf, monitorOf, QUEUES } from './types.js';
import { translationWatch } from './watch.js';

const enum Need {
  read,
  write,
  atomic,
}

function allows(context: Context, entry: number, need: Need): boolean {
  if (entry === 0) return false;
  if (need === Need.read || (need === Need.atomic && entry & Dpte.atomic)) return true;
  // Nobody else can reach the device's own memory, so atomics there need no more than a write does.
  return (
    (entry & Dpte.write) !== 0 &&
    (need === Need.write || deviceOf(entry >>> Dpte.PAGE_SHIFT) === (context.device as Hardware).id)
  );
}

/** Walks the page table and fills the line. Drops the hardware lock on the way, as a real walk takes time. */
function walk(context: Context, line: number, address: number, need: Need): number {
  const directory = findDirectory(context, address);
  if (directory === 0) return 0;
  const hardware = hardwareOf(context);
  rcuReadLock();
  rawUnlock(hardware);
  point(Ev.deviceWalk, 0, address);
  rawLock(hardware);
  live(deref(directory));
  const slot = slotIn(directory, address);
  const allowed = context.stops === 0 && allows(context, i32[slot], need);
  if (allowed) fillLine(context, line, address, need === Need.read ? i32[slot] : (i32[slot] |= Dpte.dirty));
  const entry = allowed ? i32[slot] : 0;
  rcuReadUnlock();
  return entry;
}

/**
 * The entry, with the hardware lock held; or 0 for a miss, without it.
 * @opaque
 */
function translate(context: Context, address: number, need: Need): number {
  const hardware = hardwareOf(context);
  for (;;) {
    point(need === Need.read ? Ev.deviceLoad : Ev.deviceStore, 0, address);
    rawLock(hardware);
    const { stopCount } = context;
    if (context.stops === 0) {
      const line = lineFor(context, cpu.id % settings.tlbUnits, address);
      const cached = cachedEntry(line, address);
      // A write through a clean line goes back to the page table, to set the dirty bit there.
      const usable = allows(context, cached, need) && (need === Need.read || (cached & Dpte.dirty) !== 0);
      if (usable) hit(Path.tlbHit);
      const entry = usable ? cached : walk(context, line, address, need);
      if (entry !== 0) return entry;
    }
    // A job's walk that a stop has cut off starts anew, even if the queues are running again by now.
    const stopped = context.stops > 0 || (context.timeline !== 0 && context.stopCount !== stopCount);
    rawUnlock(hardware);
    // Queues that were stopped for good by the process's exit have nothing to wait for.
    const abandoned = (): boolean => context.aborting || !hasUsers(context.mm as Mm);
    if (!stopped || abandoned()) return 0;
    waitUntil(context.restarted, QUEUES, () => context.stops === 0 || abandoned());
  }
}

/** Needs the hardware lock. */
function perform(context: Context, address: number, entry: number, touch: Touch, operand: number, base: number): void {
  hit(Path.deviceAccesses);
  if (settings.checks) translationWatch.translated(context, address, entry, 'TLB');
  const page = entry >>> Dpte.PAGE_SHIFT;
  const dataLock = frameAt(page) + Frame.dataLock;
  if (entry & Dpte.dma) passIommu(page, touch !== Touch.load);
  const leaf = findLeaf((context.mm as Mm).root, address);
  rawLock(dataLock);
  accessed.value =
    pinRules.heeds && (leaf === 0 || pageOf(i32[entryAt(leaf, address)]) !== page)
      ? touchDetached(page, address, touch, operand, base)
      : touchPage(page, entryAt(leaf, address), address, touch, operand, base);
  rawUnlock(dataLock);
  if (touch !== Touch.load) i32[monitorOf(context, address)]++;
}

/** The device reads, and later writes: only exclusive access keeps the CPU from getting in between. */
function atomicAdd(context: Context, address: number, operand: number): boolean {
  const monitor = monitorOf(context, address);
  for (let ticket = 0, loaded = false; ; loaded = true) {
    const entry = translate(context, address, Need.atomic);
    if (entry === 0) return false;
    const done = loaded && ticket === i32[monitor];
    perform(context, address, entry, done ? Touch.splitAdd : Touch.load, operand, accessed.value);
    ticket = i32[monitor];
    rawUnlock(hardwareOf(context));
    if (!done) continue;
    hit(Path.deviceAtomic);
    return true;
  }
}

/** Returns false if the device has no translation that allows it. A load leaves its value in `accessed`. */
export function deviceAccess(context: Context, address: number, touch: Touch, operand: number): boolean {
  if (touch === Touch.add) return atomicAdd(context, address, operand);
  const entry = translate(context, address, touch === Touch.load ? Need.read : Need.write);
  if (entry === 0) return false;
  perform(context, address, entry, touch, operand, 0);
  rawUnlock(hardwareOf(context));
  return true;
}
