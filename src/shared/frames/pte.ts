// A page-table entry:  frame number << 8 | flags | kind.

export const enum Pte {
  none = 0,
  present = 1,
  swap = 2,
  migration = 3,
  devicePrivate = 4,
  deviceExclusive = 5,
  KIND = 7,

  write = 8,
  protNone = 16,
  /** No other process shares this anonymous page. Linux keeps the bit on the page, which has this one mapping. */
  anonExclusive = 32,
  RIGHTS = write | anonExclusive,
  PAGE_SHIFT = 8,
}

export function makePte(page: number, bits: number): number {
  return (page << Pte.PAGE_SHIFT) | bits;
}

export function kindOf(pte: number): Pte {
  return pte & Pte.KIND;
}

export function pageOf(pte: number): number {
  return pte >>> Pte.PAGE_SHIFT;
}

/** Whether the entry counts in its folio's mapcount. */
export function isMapping(pte: number): boolean {
  return kindOf(pte) === Pte.present || kindOf(pte) === Pte.devicePrivate;
}

/** Whether the CPU may use the entry without a fault. */
export function cpuMay(pte: number, write: boolean): boolean {
  return write
    ? (pte & (Pte.KIND | Pte.protNone | Pte.write)) === (Pte.present | Pte.write)
    : (pte & (Pte.KIND | Pte.protNone)) === (Pte.present as number);
}

/** By kind. */
const KINDS = ['none', 'frame', 'swap slot', 'migrating frame', 'device-private frame', 'device-exclusive frame'];

export function describePte(pte: number): string {
  if (kindOf(pte) === Pte.none) return 'none';
  return `${KINDS[kindOf(pte)]} ${pageOf(pte)} ${pte & Pte.protNone ? 'no access' : pte & Pte.write ? 'rw' : 'r'}`;
}
