// The mirror checker: no running device may have a translation that the CPU's page table does not back.
// It looks whenever either side changes, so a stale entry is a finding even if the device never uses it.
import { settings } from '../actor/cpu.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { i32 } from '../arena/arena.js';
import { describePage, PAGE_SIZE, TASK_SIZE } from '../base/page.js';
import { firstContext } from '../device/devices.js';
import { directoriesIn, nextUsed, readDevicePte } from '../device/directories.js';
import { pinObjection, pinRules } from '../device/pinned.js';
import { addressOfLine, cachedEntry, forEachLine, lineFor } from '../device/tlb-lines.js';
import { type Context, DIRECTORY_SLOTS, Dpte, hardwareLock, TlbLine } from '../device/types.js';
import type { Place } from '../device/watch.js';
import { deviceOf, Frame, frameAt } from '../frames/frame.js';
import type { Device } from '../frames/pgmap.js';
import { kindOf, pageOf, Pte } from '../frames/pte.js';
import { report } from '../log/report.js';
import { deref } from '../memory/views.js';
import type { Mm } from '../mm/types.js';
import { staleStory } from './stale-story.js';
import { cpuEntry } from '../pgtable/page-table.js';

/** Why the CPU's entry does not back the device's, or '' if it does. */
function objection(device: number, entry: number, pte: number): string {
  const page = entry >>> Dpte.PAGE_SHIFT;
  const kind = kindOf(pte);
  const cpuFrame = frameAt(pageOf(pte));
  const owned = i32[cpuFrame + Frame.owner] === device + 1;
  if (kind === Pte.none) return 'the CPU has nothing mapped there';
  if (kind === Pte.swap) return 'the page has been swapped out';
  if (kind === Pte.migration) {
    // The migrating driver may keep the old page until it copies it, and map the new one before it finalizes.
    if (!owned) return 'the page is being migrated';
    if (page !== pageOf(pte) && page !== i32[cpuFrame + Frame.target])
      return `frame ${pageOf(pte)} is being migrated from there`;
  } else if (page !== pageOf(pte)) {
    return `the CPU has frame ${pageOf(pte)} there`;
  }
  if (pte & Pte.protNone) return 'the mapping allows no access';
  if (kind === Pte.devicePrivate && deviceOf(page) !== device) return "the page is in another device's memory";
  if (kind === Pte.deviceExclusive && !owned) return 'another device has the page exclusively';
  if (entry & (Dpte.write | Dpte.atomic) && !(pte & Pte.write)) return 'the page is write-protected';
  if (entry & Dpte.atomic && kind === Pte.present) return 'the device does not have the page exclusively';
  return '';
}

function judge(
  context: Context,
  address: number,
  entry: number,
  pte: number,
  place: Place,
  by: 'CPU' | 'device',
): void {
  const { id } = context.device as Device;
  let reason = objection(id, entry, pte);
  if (reason === '') return;
  if (pinRules.heeds && !(entry & Dpte.atomic)) {
    const unpinned = pinObjection(context.mm as Mm, address, entry >>> Dpte.PAGE_SHIFT, (entry & Dpte.write) !== 0);
    if (unpinned === '') return;
    reason += `, and ${unpinned}`;
  }
  const right = entry & Dpte.atomic ? 'do atomics on' : entry & Dpte.write ? 'write' : 'read';
  const page = entry >>> Dpte.PAGE_SHIFT;
  const frame = page === 0 ? 'junk, from a result that no range fault filled in,' : `frame ${page}`;
  const related = staleStory(context, address, page, place, by);
  report(
    'stale-mapping',
    `stale entry in a device's ${place}`,
    `The ${place} of dev${id} lets it ${right} ${frame} at ${describePage(address)}, but ${reason}.`,
    // A driver that has led the CPU's side to change its entry need have no part in this.
    related.length > 0 || by === 'CPU' ? { related, site: related.at(0)?.site } : {},
  );
}

/**
 * For a translation that the device has just got or is using. Needs the hardware lock.
 * @opaque
 */
export function checkTranslation(context: Context, address: number, entry: number, place: Place): void {
  if (context.stops > 0) return;
  judge(context, address, entry, cpuEntry(context.mm as Mm, address), place, 'device');
}

/**
 * For a context whose queues have just started. Needs the hardware lock.
 * @opaque
 */
export function checkContext(context: Context): void {
  if (context.stops > 0) return;
  for (const { directory, base } of directoriesIn(context, 0, TASK_SIZE)) {
    const { slots } = directory;
    const end = slots + DIRECTORY_SLOTS;
    for (let slot = slots; (slot = nextUsed(slots, slot, end)) < end; slot++)
      checkTranslation(context, base + (slot - slots) * PAGE_SIZE, i32[slot], 'page table');
  }
  forEachLine(context, ~0, (line) => checkTranslation(context, addressOfLine(line), i32[line + TlbLine.entry], 'TLB'));
}

/**
 * For a CPU entry that has just become `pte`, under its table's lock. With no `pte`, for one that may be changing.
 * @opaque
 */
export function checkMirrors(mmReference: number, address: number, pte?: number): void {
  const mm = deref<Mm>(mmReference);
  for (let id = 0, devices = i32[mm.mirrored]; devices !== 0; id++, devices >>>= 1) {
    if (!(devices & 1)) continue;
    const hardware = hardwareLock(id);
    rawLock(hardware);
    for (let context = firstContext(mm, id); context; context = context.next) {
      if (context.stops > 0) continue;
      const entry = readDevicePte(context, address);
      if (entry !== 0) judge(context, address, entry, pte ?? cpuEntry(mm, address), 'page table', 'CPU');
      for (let unit = context.cachedLines > 0 ? settings.tlbUnits - 1 : -1; unit >= 0; unit--) {
        const cached = cachedEntry(lineFor(context, unit, address), address);
        if (cached !== 0) judge(context, address, cached, pte ?? cpuEntry(mm, address), 'TLB', 'CPU');
      }
    }
    rawUnlock(hardware);
  }
}
