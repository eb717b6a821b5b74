// For a driver that declares its entries pinned: where each of its pins was taken, and whether an event that it heeds
// has come since. Such a pin stands in for the CPU's entry. Which pin an unpin undoes cannot be known, so a folio's
// records all last until its last one.
import * as atomic from '../actor/atomic.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { i32, staticWords } from '../arena/arena.js';
import type { NotifierEvent } from '../base/notifier-events.js';
import { PAGE_SIZE } from '../base/page.js';
import { Frame, frameAt, headOf, isCounted } from '../frames/frame.js';
import { cpuMay, pageOf } from '../frames/pte.js';
import { IntervalNode, IntervalTree, ownersIn } from '../memory/interval-tree.js';
import { allocate, release } from '../memory/slab.js';
import { bool, coreStruct, int, ref } from '../memory/struct.js';
import { deref, derefOrNull } from '../memory/views.js';
import { mmdrop, mmgrab } from '../mm/refs.js';
import type { Mm } from '../mm/types.js';
import { insertNode } from '../mm/vma.js';
import type { NotifierRange } from '../notifier/types.js';
import { cpuEntry } from '../pgtable/page-table.js';

/** The events that the running driver heeds; null unless it has made the declaration. */
export const pinRules = { heeds: null as readonly NotifierEvent[] | null };

class Pin extends coreStruct('pin', {
  node: IntervalNode,
  mm: ref<Mm>(),
  page: int,
  write: bool,
  revoked: bool,
  next: ref<Pin>(),
}) {}

class PinTable extends coreStruct('pin_table', { tree: IntervalTree }) {}

/** Guards the records, and the table, which is there while any is. It comes after a hardware lock. */
const lock = staticWords(2);
const table = lock + 1;

export interface PinnedPlace {
  mm: Mm;
  address: number;
}

function withPins<T>(start: number, end: number, action: (pins: Pin[]) => T): T {
  rawLock(lock);
  const result = action(i32[table] === 0 ? [] : ownersIn<Pin>(deref<PinTable>(i32[table]).tree, start, end));
  rawUnlock(lock);
  return result;
}

export function recordPin(mm: Mm, address: number, page: number, write: boolean): void {
  const pin = Object.assign(allocate(Pin), { mm, page, write });
  const folio = frameAt(isCounted(page) ? headOf(page) : page);
  mmgrab(mm);
  rawLock(lock);
  insertNode(deref<PinTable>((i32[table] ||= allocate(PinTable).$ref)).tree, pin.node, address, PAGE_SIZE);
  pin.next = derefOrNull<Pin>(i32[folio + Frame.pinRecords]);
  i32[folio + Frame.pinRecords] = pin.$ref;
  i32[folio + Frame.driverPins]++;
  rawUnlock(lock);
}

/** Tells `lapsed` of each place that no pin of the page stands for any more. */
export function forgetPin(page: number, lapsed: (place: PinnedPlace) => void): void {
  const folio = frameAt(isCounted(page) ? headOf(page) : page);
  const places: PinnedPlace[] = [];
  rawLock(lock);
  if (i32[folio + Frame.driverPins] > 0 && --i32[folio + Frame.driverPins] === 0) {
    const { tree } = deref<PinTable>(i32[table]);
    for (let pin = derefOrNull<Pin>(i32[folio + Frame.pinRecords]); pin;) {
      const { next, mm, node } = pin;
      places.push({ mm: mm as Mm, address: node.start });
      tree.remove(node);
      release(pin);
      pin = next;
    }
    i32[folio + Frame.pinRecords] = 0;
    if (!tree.first(0, Infinity)) release(deref(atomic.exchange(table, 0)));
  }
  rawUnlock(lock);
  for (const place of places) {
    lapsed(place);
    mmdrop(place.mm);
  }
}

/** For the end of an invalidation. A pin that the CPU's entry still backs may have been taken during it. */
export function revokePins({ mm, event, start, end }: Pick<NotifierRange, 'mm' | 'event' | 'start' | 'end'>): number[] {
  if (!pinRules.heeds?.includes(event)) return [];
  const isBacked = ({ node, page, write }: Pin): boolean => {
    const pte = cpuEntry(mm, node.start);
    return event !== 'release' && pageOf(pte) === page && cpuMay(pte, write);
  };
  return withPins(start, end, (pins) =>
    pins
      .filter((pin) => pin.mm === mm && !pin.revoked && !isBacked(pin))
      .map((pin) => {
        pin.revoked = true;
        return pin.node.start;
      }),
  );
}

/** Why no pin stands for the entry, or '' if one does. */
export function pinObjection(mm: Mm, address: number, page: number, write: boolean): string {
  return withPins(address, address + PAGE_SIZE, (all) => {
    const pins = all.filter((pin) => pin.mm === mm && pin.page === page);
    if (pins.length === 0) return 'the driver has no pin of that page from there';
    if (pins.every(({ revoked }) => revoked)) return 'an event that the driver heeds has come since its pin';
    return pins.some((pin) => !pin.revoked && (pin.write || !write)) ? '' : 'it is pinned only for reading';
  });
}
