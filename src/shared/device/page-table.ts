// A device page table, as its driver changes it. None of this sleeps, and none of it touches the TLB.
import { settings } from '../actor/cpu.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { i32 } from '../arena/arena.js';
import { ENOMEM } from '../base/errno.js';
import { describePage, describeRange, HPAGE_SIZE, PAGE_SIZE, pagesIn, pmdEnd, TASK_SIZE } from '../base/page.js';
import { isDirty, liveFolio, markDirty } from '../frames/folio.js';
import { pageOf } from '../frames/pte.js';
import { PageDeed } from '../frames/value-story.js';
import { assertPageRange, HMM_PFN_VALID, HMM_PFN_WRITE, hmmPfnToPage, type HmmRange } from '../hmm/range.js';
import { Ev } from '../log/events.js';
import { remember, Topic } from '../log/marks.js';
import { hit, Path } from '../log/paths.js';
import { answer, remark } from '../log/remarks.js';
import { report } from '../log/report.js';
import { note, retell } from '../log/trace.js';
import type { Struct } from '../memory/layouts.js';
import { coreStruct, ref, useAsView } from '../memory/struct.js';
import type { Mm } from '../mm/types.js';
import { cpuEntry } from '../pgtable/page-table.js';
import { outOfMemory } from '../reclaim/page-alloc.js';
import { point } from '../sched/point.js';
import { kfreeRcu } from '../sync/rcu.js';
import { directoriesIn, enterOrCreate, leave, nextUsed, readDevicePte, setSlot, slotIn } from './directories.js';
import { pagesBehind } from './dma.js';
import { type Context, Dpte, type Hardware, hardwareOf, monitorOf } from './types.js';
import { translationWatch } from './watch.js';

export const DEVICE_PTE_WRITE: number = Dpte.write;
/** Allows the device's emulated atomics, for a page that it has exclusively. */
export const DEVICE_PTE_ATOMIC: number = Dpte.atomic;

export interface DeviceEntry {
  page: number;
  write: boolean;
  atomic: boolean;
  dirty: boolean;
}

export interface UnmapHooks {
  /** Gets each page that the device has written through a removed entry. The default marks it dirty. */
  dirtied?: (page: number) => void;
  /** Gets each directory that has been unlinked. The default is kfreeRcu, as the hardware may still be walking it. */
  retire?: (directory: Struct) => void;
  /** Leaves emptied directories linked, for entries that will soon be back. A later unmap of the range frees them. */
  keepDirectories?: boolean;
}

const NO_HOOKS: UnmapHooks = {};
const pageIn = (entry: number): number => entry >>> Dpte.PAGE_SHIFT;

function describeEntry(context: Context, address: number, entry: number): string {
  const rights = `${entry & Dpte.write ? 'rw' : 'r'}${entry & Dpte.atomic ? ' atomic' : ''}`;
  const value = entry === 0 ? 'none' : `frame ${pageIn(entry)} ${rights}`;
  return `dev${(context.device as Hardware).id}'s entry of ${describePage(address)} = ${value}`;
}

function keepDirtyBit(page: number): void {
  if (settings.tracing) remark('page', `mark frame ${page} dirty`);
  hit(Path.deviceDirty);
  markDirty(page);
}

function passDirtyBit(page: number): void {
  liveFolio(page);
  keepDirtyBit(page);
}

/** Stores the entry that `entryFor` gives for each page, skipping those where it gives 0. */
function install(context: Context, start: number, end: number, entryFor: (index: number) => number): number {
  if (start < TASK_SIZE && end > TASK_SIZE) {
    report(
      'stale-mapping',
      "a device's entries run past the end of the address space",
      `The last ${pagesIn(TASK_SIZE, end)} of the ${pagesIn(start, end)} pages from ${describePage(start)} lie beyond TASK_SIZE, where the CPU has none.`,
    );
  }
  assertPageRange(start, end);
  note(Ev.deviceMap, 0, start, end, (context.device as Hardware).id);
  const hardware = hardwareOf(context);
  for (let address = start, index = 0; address < end;) {
    rawLock(hardware);
    const directory = enterOrCreate(context, address);
    rawUnlock(hardware);
    if (!directory) return answer('pageTable.map', outOfMemory() - ENOMEM);
    directory.lock.lock();
    for (const last = pmdEnd(address, end); address < last; address += PAGE_SIZE) {
      const entry = entryFor(index++);
      if (entry === 0) continue;
      point(Ev.writeDevicePte, 0, address);
      if (settings.tracing) retell(describeEntry(context, address, entry));
      const slot = slotIn(directory.$ref, address);
      rawLock(hardware);
      const old = i32[slot];
      if (old === 0) directory.uses++;
      setSlot(directory.slots, slot, pageIn(old) === pageIn(entry) ? entry | (old & Dpte.dirty) : entry);
      i32[monitorOf(context, address)]++;
      remember(Topic.translation, address, 'made', context.$ref, pageIn(entry));
      if (settings.checks) translationWatch.translated(context, address, entry, 'page table');
      rawUnlock(hardware);
    }
    directory.lock.unlock();
    leave(context, directory, kfreeRcu);
  }
  return 0;
}

function installRun(context: Context, address: number, page: number, count: number, bits: number): number {
  return install(
    context,
    address,
    address + count * PAGE_SIZE,
    (i) => ((page + i) << Dpte.PAGE_SHIFT) | Dpte.valid | bits,
  );
}

/** Keeps only the bits in `keep` of each entry in the range. Returns how many changed. */
function restrict(
  context: Context,
  start: number,
  end: number,
  keep: number,
  hooks: UnmapHooks,
  backedOnly: boolean = false,
): number {
  const { dirtied = passDirtyBit, retire = kfreeRcu } = hooks;
  const hardware = hardwareOf(context);
  rawLock(hardware);
  const entered = directoriesIn(context, start, end);
  for (const { directory } of entered) directory.uses++;
  rawUnlock(hardware);
  let changed = 0;
  for (const { directory, base } of entered) {
    directory.lock.lock();
    const from = Math.max(start, base);
    const { slots } = directory;
    const last = slots + (Math.ceil(pagesIn(base, Math.min(end, base + HPAGE_SIZE))) | 0);
    for (let slot = slotIn(directory.$ref, from); (slot = nextUsed(slots, slot, last)) < last; slot++) {
      if ((i32[slot] & ~keep) === 0) continue;
      const address = base + (slot - slots) * PAGE_SIZE;
      point(Ev.writeDevicePte, 0, address);
      rawLock(hardware);
      const old = i32[slot];
      setSlot(slots, slot, old & keep);
      if (settings.tracing)
        retell(`${describeEntry(context, address, old & keep)}${old & Dpte.dirty ? '; it was dirty' : ''}`);
      if (keep === 0) directory.uses--;
      rawUnlock(hardware);
      changed++;
      remember(
        Topic.translation,
        address,
        keep === 0 ? 'removed from the page table' : 'write-protected',
        context.$ref,
      );
      if (!(old & Dpte.dirty)) continue;
      if (!backedOnly) dirtied(pageIn(old));
      else if (pageOf(cpuEntry(context.mm as Mm, address)) === pageIn(old)) keepDirtyBit(pageIn(old));
      if (settings.tracing && !isDirty(pageIn(old))) remember(Topic.page, pageIn(old), PageDeed.leftClean);
    }
    directory.lock.unlock();
    if (hooks.keepDirectories) {
      rawLock(hardware);
      directory.uses--;
      rawUnlock(hardware);
    } else leave(context, directory, retire);
  }
  if (changed > 0) note(Ev.deviceUnmap, 0, start, end, (context.device as Hardware).id);
  else if (settings.tracing && !backedOnly)
    remark('api', `dev${(context.device as Hardware).id} has no entry to change at ${describeRange(start, end)}`);
  return changed;
}

/** For a close. Under stopped queues an entry may outlive its page, so only pages that are still there are dirtied. */
export function emptyPageTable(context: Context): void {
  restrict(context, 0, TASK_SIZE, 0, NO_HOOKS, true);
}

export class DevicePageTable extends coreStruct('device_page_table', { context: ref<Context>() }) {
  static {
    useAsView(this);
  }

  /**
   * Maps each valid result of a range fault, with the rights that it reports. Returns 0 or -ENOMEM.
   * @opaque
   */
  map({ start, end, hmmPfns }: Pick<HmmRange, 'start' | 'end' | 'hmmPfns'>): number {
    return install(this.context as Context, start, end, (i) => {
      const result = hmmPfns[i];
      if (!(result & HMM_PFN_VALID)) return 0;
      return (hmmPfnToPage(result) << Dpte.PAGE_SHIFT) | Dpte.valid | (result & HMM_PFN_WRITE ? Dpte.write : 0);
    });
  }

  /** Maps `count` consecutive frames. `flags` is made of DEVICE_PTE bits. Returns 0 or -ENOMEM. */
  mapPages(address: number, page: number, count: number, flags: number): number {
    return installRun(this.context as Context, address, page, count, flags & (Dpte.write | Dpte.atomic));
  }

  /** The same, for pages at a DMA address. Their mapping must last for as long as the device can use the entries. */
  mapDma(address: number, dmaAddress: number, count: number, flags: number): number {
    const context = this.context as Context;
    const page = pagesBehind((context.device as Hardware).id, dmaAddress, count);
    return installRun(context, address, page, count, Dpte.dma | (flags & (Dpte.write | Dpte.atomic)));
  }

  /** Removes the entries in the range, and returns how many there were. */
  unmap(start: number, end: number, hooks: UnmapHooks = NO_HOOKS): number {
    return restrict(this.context as Context, start, end, 0, hooks);
  }

  /** Leaves the entries in the range read-only and clean, and returns how many changed. */
  writeProtect(start: number, end: number, hooks: UnmapHooks = NO_HOOKS): number {
    return restrict(this.context as Context, start, end, ~(Dpte.write | Dpte.atomic | Dpte.dirty), hooks);
  }

  lookup(address: number): DeviceEntry | null {
    const context = this.context as Context;
    point(Ev.readPte, 0, address);
    rawLock(hardwareOf(context));
    const entry = readDevicePte(context, address);
    rawUnlock(hardwareOf(context));
    if (entry === 0) return null;
    return {
      page: pageIn(entry),
      write: (entry & Dpte.write) !== 0,
      atomic: (entry & Dpte.atomic) !== 0,
      dirty: (entry & Dpte.dirty) !== 0,
    };
  }

  /** How many entries the range has. */
  count(start: number, end: number): number {
    const context = this.context as Context;
    point(Ev.readPte, 0, start);
    rawLock(hardwareOf(context));
    let count = 0;
    for (const { directory, base } of directoriesIn(context, start, end)) {
      for (let address = Math.max(start, base); address < Math.min(end, base + HPAGE_SIZE); address += PAGE_SIZE) {
        if (i32[slotIn(directory.$ref, address)] !== 0) count++;
      }
    }
    rawUnlock(hardwareOf(context));
    return count;
  }
}
