// The range fault's walk. It only looks: at the first entry that needs a fault it notes the span and unwinds.
import { excuse } from '../actor/excuses.js';
import { i32 } from '../arena/arena.js';
import { EBUSY, EFAULT } from '../base/errno.js';
import { HPAGE_ORDER, PAGE_SIZE, pagesIn } from '../base/page.js';
import { deviceOf, Pfn } from '../frames/frame.js';
import { cpuMay, kindOf, pageOf, Pte } from '../frames/pte.js';
import { entryAt, Shape, shapeOf } from '../frames/tables.js';
import { hit, Path } from '../log/paths.js';
import { VM_IO, VM_PFNMAP, VM_READ, type Vma } from '../mm/types.js';
import { waitForMigration } from '../pgtable/migration-entries.js';
import { readPte } from '../pgtable/page-table.js';
import type { TableWalker } from '../pgtable/walk.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import {
  HMM_PFN_ERROR,
  HMM_PFN_ORDER_SHIFT,
  HMM_PFN_REQ_FAULT,
  HMM_PFN_REQ_WRITE,
  HMM_PFN_VALID,
  HMM_PFN_WRITE,
  type HmmRange,
} from './range.js';

/** Ends the walk when a span has been noted. */
export const FAULT_NEEDED = 2;

export class Inspection implements TableWalker {
  /** Results are final below this address. */
  cursor: number;
  faultEnd = 0;
  faultWrite = false;

  constructor(private readonly range: HmmRange) {
    this.cursor = range.start;
  }

  unmapped(start: number, end: number): number {
    if (this.lacking(start, end, 0)) return -EFAULT;
    return this.fill(start, end, HMM_PFN_ERROR, 0);
  }

  enter(vma: Vma, start: number, end: number): number {
    if ((vma.flags & (VM_IO | VM_PFNMAP | VM_READ)) === VM_READ) return 0;
    return this.unmapped(start, end) || 1;
  }

  table(_vma: Vma, leaf: number, start: number, end: number): number {
    if (leaf !== 0 && shapeOf(leaf) !== Shape.ptes) {
      spinLockAt(leaf);
      const shape = shapeOf(leaf);
      const pte = i32[entryAt(leaf, start)];
      spinUnlockAt(leaf);
      if (shape !== Shape.ptes) return this.uniform(leaf, pte, start, end, shape === Shape.huge);
    }
    if (leaf === 0) return this.uniform(0, 0, start, end, false);
    for (let address = start, entry = entryAt(leaf, start); address < end; address += PAGE_SIZE, entry++) {
      const result = this.uniform(leaf, readPte(entry, address), address, address + PAGE_SIZE, false);
      if (result === 0) continue;
      // Every later page of this step is faulted too, whatever its state.
      this.faultEnd = end;
      return result;
    }
    return 0;
  }

  /** Handles pages whose entries are alike: one page, a hole, or part of a huge mapping. */
  private uniform(leaf: number, pte: number, start: number, end: number, huge: boolean): number {
    hit(Path.entriesWalked);
    const page = pageOf(pte);
    const kind = kindOf(pte);
    const own = kind === Pte.devicePrivate && deviceOf(page) === this.range.devPrivateOwner?.id;
    const rights = own || cpuMay(pte, false) ? HMM_PFN_VALID | (pte & Pte.write ? HMM_PFN_WRITE : 0) : 0;
    const lacking = this.lacking(start, end, rights);
    if (own) {
      hit(Path.rangeFaultOwnPage);
      // Reported as it is, even read-only for a write, which leaves the driver nothing but an error.
      if (lacking) excuse();
    } else if (lacking) {
      this.cursor = start;
      if (kind === Pte.migration) {
        waitForMigration(leaf, entryAt(leaf, start));
        return -EBUSY;
      }
      this.faultEnd = end;
      this.faultWrite = (lacking & HMM_PFN_REQ_WRITE) !== 0;
      return FAULT_NEEDED;
    }
    if (rights === 0) return this.fill(start, end, huge && kind === Pte.devicePrivate ? HMM_PFN_ERROR : 0, 0);
    if (page === (Pfn.io as number)) return this.unmapped(start, end);
    if (huge) hit(Path.rangeFaultHuge);
    return this.fill(start, end, page | rights | (huge ? HPAGE_ORDER << HMM_PFN_ORDER_SHIFT : 0), 1);
  }

  /** The requested rights that these pages do not have. */
  private lacking(start: number, end: number, rights: number): number {
    const { hmmPfns, defaultFlags, pfnFlagsMask } = this.range;
    const first = pagesIn(this.range.start, start);
    let wanted = 0;
    for (let i = pfnFlagsMask === 0 ? first : first + pagesIn(start, end) - 1; i >= first; i--) {
      const request = (hmmPfns[i] & pfnFlagsMask) | defaultFlags;
      if (request & HMM_PFN_REQ_FAULT) wanted |= request;
    }
    return wanted & (HMM_PFN_REQ_FAULT | HMM_PFN_REQ_WRITE) & ~rights;
  }

  private fill(start: number, end: number, first: number, step: number): 0 {
    const { hmmPfns } = this.range;
    const last = pagesIn(this.range.start, end) | 0;
    for (let i = pagesIn(this.range.start, start) | 0, value = first; i < last; i++, value += step) hmmPfns[i] = value;
    this.cursor = end;
    return 0;
  }
}
