// The DMA addresses of a buffer's pages, in the role of a scatter table. It is allocated ahead, since mapping happens
// under a lock that reclaim may need, and that lock guards it.
import {
  array,
  type Device,
  DEVICE_PTE_WRITE,
  DMA_BIDIRECTIONAL,
  DMA_TO_DEVICE,
  dmaMapPage,
  dmaMappingError,
  dmaUnmapPage,
  ENOMEM,
  folioMarkDirty,
  hmmPfnToPage,
  type HmmRange,
  HPAGE_PAGES,
  int,
  kfree,
  kzalloc,
  long,
  type Mirror,
  PAGE_SIZE,
  ref,
  struct,
} from '../../shared/api.js';

const SEGMENTS = 64;

export class DmaTable extends struct('dma_table', {
  used: int,
  direction: int,
  addresses: array(long, SEGMENTS),
  counts: array(int, SEGMENTS),
  next: ref<DmaTable>(),
}) {}

export function freeTable(table: DmaTable | null): void {
  while (table) {
    const { next } = table;
    kfree(table);
    table = next;
  }
}

export function allocTable(pages: number): DmaTable | null {
  let table: DmaTable | null = null;
  for (let room = 0; room < pages; room += SEGMENTS) {
    const part = kzalloc(DmaTable);
    if (!part) {
      freeTable(table);
      return null;
    }
    part.next = table;
    table = part;
  }
  return table;
}

function runLength(pages: number[], first: number): number {
  let count = 1;
  while (count < HPAGE_PAGES && pages[first + count] === pages[first] + count) count++;
  return count;
}

/** Maps each run of consecutive pages for DMA, and then in the device. After -ENOMEM the caller must undo both. */
export function mapTable({ device, pageTable }: Mirror, table: DmaTable, range: HmmRange, write: boolean): number {
  const pages = range.hmmPfns.map(hmmPfnToPage);
  const direction = write ? DMA_BIDIRECTIONAL : DMA_TO_DEVICE;
  if (write) pages.forEach(folioMarkDirty);
  for (let first = 0, segment = 0; first < pages.length; segment++) {
    if (segment > 0 && segment % SEGMENTS === 0) table = table.next as DmaTable;
    const count = runLength(pages, first);
    const address = dmaMapPage(device, pages[first], count, direction);
    if (dmaMappingError(address)) return -ENOMEM;
    table.direction = direction;
    table.addresses.set(segment % SEGMENTS, address);
    table.counts.set(segment % SEGMENTS, count);
    table.used = (segment % SEGMENTS) + 1;
    if (pageTable.mapDma(range.start + first * PAGE_SIZE, address, count, write ? DEVICE_PTE_WRITE : 0) < 0)
      return -ENOMEM;
    first += count;
  }
  return 0;
}

/** The table stays, for the next mapping. */
export function unmapTable(device: Device, table: DmaTable | null): void {
  for (; table && table.used > 0; table = table.next) {
    const { used, direction, addresses, counts } = table;
    for (let i = 0; i < used; i++) dmaUnmapPage(device, addresses.get(i), counts.get(i), direction);
    table.used = 0;
  }
}
