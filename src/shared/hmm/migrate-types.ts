// A migration's arguments.   slot:  page frame number << 6 | flags
import type { Device } from '../frames/pgmap.js';
import type { Vma } from '../mm/types.js';

export const MIGRATE_PFN_VALID: number = 1;
/** Set while the page can still move. */
export const MIGRATE_PFN_MIGRATE: number = 2;
export const MIGRATE_PFN_WRITE: number = 8;
/** The slot stands for a huge page, and the next 511 are 0. */
export const MIGRATE_PFN_COMPOUND: number = 16;
const MIGRATE_PFN_SHIFT = 6;

export const MIGRATE_VMA_SELECT_SYSTEM: number = 1;
export const MIGRATE_VMA_SELECT_DEVICE_PRIVATE: number = 2;
export const MIGRATE_VMA_SELECT_COMPOUND: number = 8;

export interface MigrateVma {
  vma: Vma;
  start: number;
  end: number;
  /** One slot for each page, filled by `migrateVmaSetup`. A slot with MIGRATE but no page is a hole. */
  src: number[];
  /** For the driver to fill with locked pages, between setup and `migrateVmaPages`. */
  dst: number[];
  /** How many folios and holes can move. */
  cpages: number;
  pgmapOwner: Device | null;
  flags: number;
  /** The page of the CPU fault being served, or 0. The fault has a reference to it, and after 6.12 its lock. */
  faultPage: number;
}

export function migrateVma(
  init: Pick<MigrateVma, 'vma' | 'start' | 'end' | 'flags'> & Partial<MigrateVma>,
): MigrateVma {
  const { vma, start, end, flags, pgmapOwner = null, faultPage = 0 } = init;
  return { vma, start, end, flags, pgmapOwner, faultPage, src: [], dst: [], cpages: 0 };
}

export function migratePfn(page: number): number {
  return (page << MIGRATE_PFN_SHIFT) | MIGRATE_PFN_VALID;
}

/** 0 if the slot has no page. */
export function migratePfnToPage(slot: number): number {
  return slot & MIGRATE_PFN_VALID ? slot >>> MIGRATE_PFN_SHIFT : 0;
}
