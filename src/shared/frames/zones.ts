// The frame allocator. A zone has a run of single frames and a run of 2 MiB blocks, under one limit.
// A block that was split is reused only once all its pages are free, so huge allocations can fail as they do for real.
import { cpu, settings } from '../actor/cpu.js';
import { isHalted } from '../actor/halt.js';
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { charge, Price, VIRTUAL } from '../actor/virtual-clock.js';
import { i32, staticWords, zeroWords } from '../arena/arena.js';
import { Actor } from '../base/layout.js';
import { HPAGE_PAGES } from '../base/page.js';
import { MAX_DEVICE_MEMORY, MAX_GPUS } from '../base/settings.js';
import { citeAll, recall, rememberRange, Topic } from '../log/marks.js';
import { report } from '../log/report.js';
import { fillPage, fillShared } from './contents.js';
import { Frame, frameAt, Pfn, Zone } from './frame.js';

// Guarded by Z.lock.
const enum Z {
  lock,
  limit,
  used,
  smallBase,
  smallTop,
  smallFree,
  hugeBase,
  hugeTop,
  hugeEnd,
  hugeFree,
  WORDS = 16,
}

export const HUGETLB_POOL = 32 * HPAGE_PAGES;
const SPARE_BLOCKS = 8;
/** Frames that a controlled run uses before it reuses any, so that touching a freed page is noticed. */
const QUARANTINE = 512;
const CACHE_BATCH = 32;
const CACHE_MIN_MEMORY = 16384;

/** For a C driver, which decides for itself when its device is full, and whose __GFP_NOFAIL really cannot fail. */
export const zoneRules = { hasOwnLimits: false };
const RESERVE = 16384;

const zones = staticWords((Zone.firstDevice + MAX_GPUS) * Z.WORDS);
const zoneAt = (zone: number): number => zones + zone * Z.WORDS;
const roundToBlock = (pages: number): number => Math.ceil(pages / HPAGE_PAGES) * HPAGE_PAGES;

export function setUpZones(): void {
  let next: number = Pfn.firstAllocated;
  const limits = [
    0,
    settings.memory,
    HUGETLB_POOL,
    settings.swap,
    ...Array<number>(settings.gpus).fill(zoneRules.hasOwnLimits ? MAX_DEVICE_MEMORY : settings.deviceMemory),
  ];
  limits.forEach((limit, zone: Zone) => {
    const at = zoneAt(zone);
    i32[at + Z.limit] = limit;
    i32[at + Z.smallBase] = i32[at + Z.smallTop] = next;
    if (zone !== Zone.hugetlb) next += roundToBlock(limit);
    if (zone === Zone.system && zoneRules.hasOwnLimits) next += RESERVE;
    i32[at + Z.hugeBase] = i32[at + Z.hugeTop] = next;
    if (zone !== Zone.swap && limit > 0) next += roundToBlock(limit) + SPARE_BLOCKS * HPAGE_PAGES;
    i32[at + Z.hugeEnd] = next;
  });
}

/** The two runs of frames that the zone has handed out at some time. */
export function touchedFrames(zone: number): [start: number, end: number][] {
  const at = zoneAt(zone);
  return [
    [i32[at + Z.smallBase], i32[at + Z.smallTop]],
    [i32[at + Z.hugeBase], i32[at + Z.hugeTop]],
  ];
}

export function zoneCount(): number {
  let count: number = Zone.firstDevice;
  while (count < Zone.firstDevice + MAX_GPUS && i32[zoneAt(count) + Z.smallBase] !== 0) count++;
  return count;
}

/** Wipes what the last run used. */
export function clearFrames(): void {
  // A finding may have left the data lock of a zero page held.
  if (isHalted()) zeroWords(frameAt(0), frameAt(Pfn.firstAllocated));
  for (let zone = zoneCount() - 1; zone > 0; zone--) {
    for (const [start, end] of touchedFrames(zone)) if (end > start) zeroWords(frameAt(start), frameAt(end));
  }
}

export function freeFrames(zone: number): number {
  return i32[zoneAt(zone) + Z.limit] - i32[zoneAt(zone) + Z.used];
}

export function usedFrames(zone: number): number {
  return i32[zoneAt(zone) + Z.used];
}

function push(list: number, page: number): void {
  i32[frameAt(page) + Frame.nextFree] = i32[list];
  i32[list] = page;
}

function pop(list: number): number {
  const page = i32[list];
  if (page !== 0) i32[list] = i32[frameAt(page) + Frame.nextFree];
  return page;
}

function takeSmall(at: number, reserve: number = 0): number {
  if (i32[at + Z.used] >= i32[at + Z.limit] + reserve) return 0;
  i32[at + Z.used]++;
  const top = i32[at + Z.smallTop];
  const preferFresh = settings.controlled && top < Math.min(i32[at + Z.smallBase] + QUARANTINE, i32[at + Z.hugeBase]);
  return (preferFresh ? 0 : pop(at + Z.smallFree)) || i32[at + Z.smallTop]++;
}

function takeBlock(at: number): number {
  if (i32[at + Z.used] + HPAGE_PAGES > i32[at + Z.limit]) return 0;
  let head = pop(at + Z.hugeFree);
  if (head === 0) {
    if (i32[at + Z.hugeTop] >= i32[at + Z.hugeEnd]) return 0;
    head = i32[at + Z.hugeTop];
    i32[at + Z.hugeTop] += HPAGE_PAGES;
  }
  i32[at + Z.used] += HPAGE_PAGES;
  i32[frameAt(head) + Frame.blockInUse] = HPAGE_PAGES;
  return head;
}

/** Each actor keeps a few free frames, so that faults on different cores do not meet at the zone's lock. */
const usesCache = (zone: Zone): boolean =>
  zone === Zone.system && !settings.controlled && settings.memory >= CACHE_MIN_MEMORY;

function takeCached(at: number): number {
  if (i32[cpu.at + Actor.frameCacheCount] === 0) {
    rawLock(at + Z.lock);
    for (let page: number; i32[cpu.at + Actor.frameCacheCount] < CACHE_BATCH && (page = takeSmall(at)) !== 0;) {
      push(cpu.at + Actor.frameCache, page);
      i32[cpu.at + Actor.frameCacheCount]++;
    }
    rawUnlock(at + Z.lock);
    if (i32[cpu.at + Actor.frameCacheCount] === 0) return 0;
  }
  i32[cpu.at + Actor.frameCacheCount]--;
  return pop(cpu.at + Actor.frameCache);
}

/** A folio of 1 or 512 pages with one reference, each page holding `value`; 0 if the zone is full. */
export function allocateFrames(zone: number, pages: number, value: number, fromReserve: boolean = false): number {
  const at = zoneAt(zone);
  let head: number;
  if (pages === 1 && usesCache(zone) && !fromReserve) {
    head = takeCached(at);
  } else {
    rawLock(at + Z.lock);
    head = pages === 1 ? takeSmall(at, fromReserve ? RESERVE : 0) : takeBlock(at);
    rawUnlock(at + Z.lock);
  }
  if (head === 0) return 0;
  if (VIRTUAL && value !== POISON) charge(Price.clear, pages);
  for (let frame = frameAt(head), end = frameAt(head + pages); frame < end; frame += Frame.WORDS) {
    i32[frame + Frame.value] = value;
    i32[frame + Frame.head] = head;
    i32[frame + Frame.zone] = zone;
    i32[frame + Frame.owner] = i32[frame + Frame.target] = 0;
  }
  i32[frameAt(head) + Frame.pages] = pages;
  i32[frameAt(head) + Frame.refs] = 1;
  rememberRange(Topic.page, head, head + pages, 'allocated');
  return head;
}

export const DMA_MAPPED = 'mapped for DMA';

/** What a freed or uninitialised page holds. */
export const POISON = 0xdeadbeef | 0;

function freedWhileMapped(page: number): never {
  const maps = recall(Topic.page, page).filter(({ deed }) => deed === DMA_MAPPED);
  return report(
    'stale-mapping',
    'a page was freed while mapped for DMA',
    `Frame ${page} was freed, and the IOMMU still lets a device reach it, whatever its queues do.`,
    { related: citeAll(maps.slice(-1), `frame ${page}`) },
  );
}

export function releaseFrames(head: number): void {
  const frame = frameAt(head);
  const pages = i32[frame + Frame.pages];
  const zone = i32[frame + Frame.zone];
  const at = zoneAt(zone);
  i32[frame + Frame.mapping] =
    i32[frame + Frame.dirty] =
    i32[frame + Frame.soleReader] =
    i32[frame + Frame.lazyFree] =
    i32[frame + Frame.deviceData] =
      0;
  for (let page = head; page < head + pages; page++) {
    if (i32[frameAt(page) + Frame.dmaMaps] !== 0) freedWhileMapped(page);
    if (zone < (Zone.firstDevice as number)) fillPage(page, POISON);
    // A copy engine may still be writing to a device's page.
    else fillShared(page, POISON);
  }
  rememberRange(Topic.page, head, head + pages, 'freed');

  const inBlock = head >= i32[at + Z.hugeBase];
  const cached = !inBlock && usesCache(zone);
  if (cached) {
    push(cpu.at + Actor.frameCache, head);
    if (++i32[cpu.at + Actor.frameCacheCount] < 2 * CACHE_BATCH) return;
  }
  rawLock(at + Z.lock);
  if (cached) {
    for (let i = 0; i < CACHE_BATCH; i++) push(at + Z.smallFree, pop(cpu.at + Actor.frameCache));
    i32[cpu.at + Actor.frameCacheCount] -= CACHE_BATCH;
  } else if (inBlock) {
    const block = head & -HPAGE_PAGES;
    if ((i32[frameAt(block) + Frame.blockInUse] -= pages) === 0) push(at + Z.hugeFree, block);
  } else {
    push(at + Z.smallFree, head);
  }
  i32[at + Z.used] -= cached ? CACHE_BATCH : pages;
  rawUnlock(at + Z.lock);
}
