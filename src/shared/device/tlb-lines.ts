// The cached translations of a context: a small direct-mapped TLB for each unit. Needs the hardware lock.
import { settings } from '../actor/cpu.js';
import { f64, i32 } from '../arena/arena.js';
import { PAGE_SIZE } from '../base/page.js';
import { type Context, TLB_LINES, TlbLine } from './types.js';

const UNIT_WORDS = TLB_LINES * TlbLine.WORDS;

export function lineFor(context: Context, unit: number, address: number): number {
  return context.tlb + unit * UNIT_WORDS + ((address / PAGE_SIZE) & (TLB_LINES - 1)) * TlbLine.WORDS;
}

export function addressOfLine(line: number): number {
  return f64[(line + TlbLine.address) >> 1];
}

/** The cached entry, or 0. */
export function cachedEntry(line: number, address: number): number {
  return addressOfLine(line) === address ? i32[line + TlbLine.entry] : 0;
}

export function fillLine(context: Context, line: number, address: number, entry: number): void {
  if (i32[line + TlbLine.entry] === 0) context.cachedLines++;
  f64[(line + TlbLine.address) >> 1] = address;
  i32[line + TlbLine.entry] = entry;
  i32[line + TlbLine.doomedBy] = 0;
}

/** Visits the lines in use in the units of the mask. */
export function forEachLine(context: Context, units: number, visit: (line: number) => void): void {
  if (context.cachedLines === 0) return;
  for (let unit = 0; unit < settings.tlbUnits; unit++) {
    if (!(units & (1 << unit))) continue;
    const first = context.tlb + unit * UNIT_WORDS;
    for (let line = first; line < first + UNIT_WORDS; line += TlbLine.WORDS)
      if (i32[line + TlbLine.entry] !== 0) visit(line);
  }
}

export function dropLine(context: Context, line: number): void {
  i32[line + TlbLine.entry] = 0;
  context.cachedLines--;
}
