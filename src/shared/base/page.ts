// Addresses are 47-bit numbers. Bit operators would cut them to 32 bits, so these helpers divide first.

export const PAGE_SIZE = 4096;
export const HPAGE_PAGES = 512;
export const HPAGE_ORDER = 9;
export const HPAGE_SIZE = PAGE_SIZE * HPAGE_PAGES;
export const TASK_SIZE = 2 ** 47;
/** Where the ranges of an exit end: the nearest number to Linux's ULONG_MAX. */
export const END_OF_ADDRESSES = 2 ** 64;
/** The address of page 0 in programs and reports. */
export const PROGRAM_BASE = 0x200000000000;

export function alignDown(address: number, size: number): number {
  return Math.floor(address / size) * size;
}

export function alignUp(address: number, size: number): number {
  return Math.ceil(address / size) * size;
}

export function isAligned(address: number, size: number): boolean {
  return alignDown(address, size) === address;
}

export function pagesIn(start: number, end: number): number {
  return (end - start) / PAGE_SIZE;
}

/** Where the page table that holds `address` ends, or `end` if that comes first. */
export function pmdEnd(address: number, end: number): number {
  return Math.min(alignDown(address, HPAGE_SIZE) + HPAGE_SIZE, end);
}

export function describePage(address: number): string {
  return `page ${Math.floor((address - PROGRAM_BASE) / PAGE_SIZE)}`;
}

export function describeRange(start: number, end: number): string {
  if (start === 0 && end >= TASK_SIZE) return 'all pages';
  if (end - start <= PAGE_SIZE) return describePage(start);
  return `pages ${pagesIn(PROGRAM_BASE, start)}..${pagesIn(PROGRAM_BASE, end) - 1}`;
}

/** Nothing but an address is this large. */
const LEAST_ADDRESS = 2 ** 40;

/** A number, as a page if it is an address. */
export function describeNumber(value: number): string {
  if (value === TASK_SIZE) return 'TASK_SIZE';
  if (!(value >= LEAST_ADDRESS && value < TASK_SIZE)) return String(value);
  return describePage(value) + (value % PAGE_SIZE === 0 ? '' : ` + ${value % PAGE_SIZE}`);
}

export function describeFrames(first: number, count: number): string {
  return count > 1 ? `frames ${first}..${first + count - 1}` : `frame ${first}`;
}
