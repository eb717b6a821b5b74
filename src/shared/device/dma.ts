// Streaming DMA mappings, behind an IOMMU. An address is its mapping's reference, and the offset in that.
import * as atomic from '../actor/atomic.js';
import { settings } from '../actor/cpu.js';
import { excuse } from '../actor/excuses.js';
import { i32 } from '../arena/arena.js';
import { label } from '../arena/labels.js';
import { Limit } from '../base/layout.js';
import { describeFrames, HPAGE_PAGES, HPAGE_SIZE, PAGE_SIZE } from '../base/page.js';
import { Path } from '../base/path-names.js';
import { lifeOfPage, liveFolio, refsOf } from '../frames/folio.js';
import { deviceOf, Frame, frameAt, isCounted } from '../frames/frame.js';
import { Device } from '../frames/pgmap.js';
import { DMA_MAPPED } from '../frames/zones.js';
import { Ev } from '../log/events.js';
import { citeAll, recall, rememberRange, Topic } from '../log/marks.js';
import { hit } from '../log/paths.js';
import { remark } from '../log/remarks.js';
import { report } from '../log/report.js';
import { addressOf, Header } from '../memory/layouts.js';
import { release, tryAllocate } from '../memory/slab.js';
import { coreStruct, int } from '../memory/struct.js';
import { deref, lifeOf } from '../memory/views.js';
import { inject, Mishap } from '../sched/inject.js';
import { point } from '../sched/point.js';

export const DMA_BIDIRECTIONAL: number = 0;
/** The device only reads. */
export const DMA_TO_DEVICE: number = 1;
export const DMA_FROM_DEVICE: number = 2;

const DMA_MAPPING_ERROR = -1;
const IOMMU = label('the IOMMU');

class DmaMapping extends coreStruct('dma_mapping', { device: int, page: int, count: int, direction: int }) {}

function idOf(device: Device): number {
  if (!(device instanceof Device)) throw new TypeError('a DMA mapping belongs to a device; pass that first');
  return device.id;
}

function account({ page, count, direction }: DmaMapping, change: number): void {
  for (let i = 0; i < count && isCounted(page); i++) {
    atomic.add(frameAt(page + i) + Frame.dmaMaps, change);
    if (direction !== DMA_TO_DEVICE) atomic.add(frameAt(page + i) + Frame.dmaWrites, change);
  }
}

function assertMappable(page: number): void {
  if (Number.isInteger(page) && page < (Limit.frames as number) && isCounted(page) && refsOf(page) <= 0)
    report(
      'stale-mapping',
      'a freed page was mapped for DMA',
      `Frame ${page} had been freed, and the IOMMU would let a device reach it.`,
      { related: lifeOfPage(page) },
    );
  liveFolio(page);
  if (deviceOf(page) >= 0)
    report(
      'api-misuse',
      'a device page was mapped for DMA',
      'Private memory has no bus address. Map it in its device with mapPages.',
    );
}

/** Maps from 1 to 512 consecutive pages, and takes no reference. Never sleeps. Test the result with dmaMappingError. */
export function dmaMapPage(device: Device, page: number, count: number, direction: number): number {
  const id = idOf(device);
  if (!Number.isInteger(count) || count < 1 || count > HPAGE_PAGES)
    throw new RangeError(`a DMA mapping has from 1 to ${HPAGE_PAGES} pages, not ${String(count)}`);
  if (![DMA_BIDIRECTIONAL, DMA_TO_DEVICE, DMA_FROM_DEVICE].includes(direction))
    throw new RangeError(
      `a direction is DMA_BIDIRECTIONAL, DMA_TO_DEVICE or DMA_FROM_DEVICE, not ${String(direction)}`,
    );
  point(Ev.call, IOMMU, 0);
  if (settings.tracing) remark('dma', `map ${describeFrames(page, count)} for DMA`);
  for (let i = 0; i < count; i++) assertMappable(page + i);
  const mapping = inject(Mishap.dmaMap) ? null : tryAllocate(DmaMapping);
  if (!mapping) {
    excuse();
    return DMA_MAPPING_ERROR;
  }
  hit(Path.dmaMapped);
  account(Object.assign(mapping, { device: id, page, count, direction }), 1);
  rememberRange(Topic.page, page, page + count, DMA_MAPPED);
  return mapping.$ref * HPAGE_SIZE;
}

export function dmaMappingError(address: number): boolean {
  if (!Number.isInteger(address)) throw new TypeError('dmaMappingError needs what dmaMapPage returned');
  return address === DMA_MAPPING_ERROR;
}

function mappingAt(device: number, address: number): DmaMapping {
  const reference = Math.floor(address / HPAGE_SIZE);
  const at = addressOf(reference);
  if (!(reference > 0 && reference < 2 ** 31) || i32[at + Header.type] !== DmaMapping.layout.id)
    report(
      'api-misuse',
      'a number that is no DMA address was used as one',
      `${String(address)} did not come from a dmaMapPage that succeeded. Test each result with dmaMappingError.`,
    );
  const mapping = deref<DmaMapping>(reference);
  if (mapping.device !== device)
    report(
      'api-misuse',
      "another device's DMA address was used",
      `It was mapped for dev${mapping.device}, and means nothing to dev${device}.`,
    );
  return mapping;
}

/** With just the arguments that it was mapped with. */
export function dmaUnmapPage(device: Device, address: number, count: number, direction: number): void {
  point(Ev.call, IOMMU, 0);
  const mapping = mappingAt(idOf(device), address);
  if (address % HPAGE_SIZE !== 0 || count !== mapping.count || direction !== mapping.direction)
    report(
      'api-misuse',
      'a DMA mapping was unmapped with other arguments',
      `It has ${mapping.count} pages and direction ${mapping.direction}, and must be unmapped whole, by its first address.`,
      { related: lifeOf(mapping.$ref) },
    );
  if (settings.tracing) remark('dma', `unmap ${describeFrames(mapping.page, count)} from DMA`);
  account(mapping, -1);
  release(mapping, 'unmapped');
}

/** The first of the `count` pages that the device reaches from that address. */
export function pagesBehind(device: number, address: number, count: number): number {
  const { page, count: mapped } = mappingAt(device, address);
  const first = (address % HPAGE_SIZE) / PAGE_SIZE;
  if (!Number.isInteger(first) || first + count > mapped)
    report(
      'api-misuse',
      'entries reach past their DMA mapping',
      `It has ${mapped} pages, and ${count} were wanted from page ${first} of it.`,
    );
  return page + first;
}

/** For an access through an entry that holds a DMA address. */
export function passIommu(page: number, write: boolean): void {
  if (!isCounted(page) || atomic.load(frameAt(page) + (write ? Frame.dmaWrites : Frame.dmaMaps)) > 0) return;
  const isReadOnly = atomic.load(frameAt(page) + Frame.dmaMaps) > 0;
  report(
    isReadOnly ? 'api-misuse' : 'use-after-free',
    isReadOnly ? 'the device wrote through a DMA_TO_DEVICE mapping' : 'the device used a DMA mapping that was unmapped',
    `The IOMMU refuses this access to frame ${page}. ${isReadOnly ? 'Map it with DMA_BIDIRECTIONAL.' : 'Take the entries away, or stop the device, before dmaUnmapPage.'}`,
    {
      related: citeAll(
        recall(Topic.page, page)
          .filter(({ deed }) => deed === DMA_MAPPED)
          .slice(-1),
        `frame ${page}`,
      ),
    },
  );
}
