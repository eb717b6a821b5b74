// A C driver's migrations and exclusive access. Each step starts from the driver's own arrays, as the kernel's does.
import { settings } from '../../shared/actor/cpu.js';
import { pagesIn } from '../../shared/base/page.js';
import { type Device, deviceById } from '../../shared/frames/pgmap.js';
import { describeSources } from '../../shared/hmm/describe.js';
import { makeDeviceExclusive, makeDeviceExclusiveRange } from '../../shared/hmm/exclusive.js';
import {
  migrateDeviceFinalize,
  migrateDevicePages,
  migrateVmaFinalize,
  migrateVmaPages,
} from '../../shared/hmm/migrate-pages.js';
import { collectFrame, migrateVmaSetup, unmapFrames } from '../../shared/hmm/migrate-setup.js';
import { MIGRATE_PFN_VALID, migrateVma } from '../../shared/hmm/migrate-types.js';
import { mightSleep } from '../../shared/lockdep/held.js';
import { remark } from '../../shared/log/remarks.js';
import { deref } from '../../shared/memory/views.js';
import { readLongs, writeLong } from './memory.js';
import { frameOf, isDevicePfn, pfnOf, presentFrameOf } from './pfns.js';

/** As in the runtime's migration.c. */
const enum Step {
  setup,
  pages,
  finalize,
}

const FLAG_BITS = 6;
const withPage = (slot: number, translate: (page: number) => number): number =>
  slot & MIGRATE_PFN_VALID ? (translate(slot >>> FLAG_BITS) << FLAG_BITS) | (slot & ((1 << FLAG_BITS) - 1)) : slot;

const readSlots = (at: number, count: number): number[] => readLongs(at, count).map((slot) => withPage(slot, frameOf));

function writeSlots(at: number, slots: number[]): void {
  slots.forEach((slot, i) => writeLong(at + 8 * i, withPage(slot, pfnOf)));
}

const deviceOrFirst = (id: number): Device => deviceById(id < settings.gpus ? id : 0);

function stepVma(
  step: Step,
  vma: number,
  start: number,
  end: number,
  src: number,
  dst: number,
  flags: number,
  device: number,
  faultPfn: number,
): number {
  const faultPage = presentFrameOf(faultPfn);
  const args = migrateVma({ vma: deref(vma), start, end, flags, pgmapOwner: deviceOrFirst(device), faultPage });
  if (step === Step.setup) {
    const error = migrateVmaSetup(args);
    if (error) return error;
    writeSlots(src, args.src);
    writeSlots(dst, args.dst);
    return args.cpages;
  }
  args.src = readSlots(src, pagesIn(start, end));
  args.dst = readSlots(dst, pagesIn(start, end));
  if (step === Step.finalize) {
    migrateVmaFinalize(args);
  } else {
    migrateVmaPages(args);
    writeSlots(src, args.src);
  }
  return 0;
}

function collectPfns(src: number, count: number): void {
  mightSleep();
  const slots = readLongs(src, count).map((pfn) => {
    const page = isDevicePfn(pfn) ? presentFrameOf(pfn) : 0;
    return page && collectFrame(page, () => pfnOf(page) === pfn);
  });
  unmapFrames(slots);
  if (settings.tracing) remark('migrate', `migrate_device_range gives ${describeSources(slots)}`);
  writeSlots(src, slots);
}

export const migrationImports = {
  ml_migrate_vma: stepVma,

  ml_migrate_pfns(step: Step, src: number, dst: number, count: number): void {
    if (step === Step.setup) return collectPfns(src, count);
    const sources = readSlots(src, count);
    if (step === Step.finalize) return migrateDeviceFinalize(sources, readSlots(dst, count));
    migrateDevicePages(sources, readSlots(dst, count));
    writeSlots(src, sources);
  },

  ml_make_exclusive(mm: number, start: number, end: number, pfns: number, device: number, asRange: number): number {
    const pages: number[] = [];
    const count = asRange
      ? makeDeviceExclusiveRange(deref(mm), start, end, pages, deviceOrFirst(device))
      : Math.min(1, (pages[0] = makeDeviceExclusive(deref(mm), start, deviceOrFirst(device))));
    for (let i = 0; i < count; i++) writeLong(pfns + 8 * i, pages[i]);
    return count;
  },
};
