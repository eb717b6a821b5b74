// get_user_pages for writing: faults a page in and takes a reference to it.
import { settings } from '../actor/cpu.js';
import { i32 } from '../arena/arena.js';
import { EFAULT, EINTR, ENOMEM, EOPNOTSUPP } from '../base/errno.js';
import { alignDown, describeRange, PAGE_SIZE } from '../base/page.js';
import { getPage, liveFolio, lockFolio, markDirty, putPage, unlockFolio } from '../frames/folio.js';
import { folioAt, Frame, headOf } from '../frames/frame.js';
import { cpuMay, kindOf, pageOf, Pte } from '../frames/pte.js';
import { entryAt, findLeaf, Shape, shapeOf } from '../frames/tables.js';
import { mightSleep } from '../lockdep/held.js';
import { hit, Path } from '../log/paths.js';
import { answer, remark } from '../log/remarks.js';
import { report } from '../log/report.js';
import { rememberGet, rememberPut } from '../log/unpaired.js';
import { assertUsable } from '../mm/refs.js';
import { type Mm, VM_HUGETLB, VM_IO, VM_PFNMAP, VM_WRITE } from '../mm/types.js';
import { vmaAt } from '../mm/vma.js';
import { splitHugePmd } from '../pgtable/huge.js';
import { populate } from '../pgtable/page-table.js';
import { fatalSignalPending } from '../sched/wait.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { handleFault } from './fault.js';
import { FAULT_FLAG_WRITE, VM_FAULT_ERROR, VM_FAULT_OOM } from './vm-fault.js';

export function faultErrno(result: number): number {
  return result & VM_FAULT_OOM ? -ENOMEM : -EFAULT;
}

/** Needs the table's lock. */
function grab(page: number, pin: boolean): void {
  getPage(page);
  markDirty(page);
  if (!pin) return;
  rememberGet(headOf(page), 'pinUserPages');
  hit(Path.pin);
  Atomics.add(i32, folioAt(page) + Frame.pins, 1);
  if (settings.tracing) remark('page', `pins of frame ${page} go up to ${i32[folioAt(page) + Frame.pins]}`);
}

/**
 * Faults until the CPU may write the page, and returns it, dirty and referenced, or a negative errno.
 * Exclusive access needs an ordinary entry, so for that a huge mapping is split before each look.
 */
export function followForWrite(mm: Mm, address: number, purpose: 'pin' | 'exclusive'): number {
  const pin = purpose === 'pin';
  const vma = vmaAt(mm, address);
  if (!vma || vma.flags & (VM_IO | VM_PFNMAP)) return -EFAULT;
  if (!pin && vma.flags & VM_HUGETLB) return -EOPNOTSUPP;
  if (!(vma.flags & VM_WRITE)) return -EFAULT;
  for (;;) {
    if (fatalSignalPending()) return -EINTR;
    const leaf = findLeaf(mm.root, address);
    if (leaf !== 0) {
      spinLockAt(leaf);
      const pte = i32[entryAt(leaf, address)];
      const mustSplit = !pin && shapeOf(leaf) === Shape.huge && kindOf(pte) === Pte.present;
      const taken = !mustSplit && cpuMay(pte, true);
      if (taken) grab(pageOf(pte), pin);
      spinUnlockAt(leaf);
      if (taken) return pageOf(pte);
      if (mustSplit) {
        splitHugePmd(mm, address);
        // Splitting a file's mapping empties it, and the fault must not make it huge again.
        spinLockAt(leaf);
        populate(leaf);
        spinUnlockAt(leaf);
        continue;
      }
    }
    const result = handleFault(vma, address, FAULT_FLAG_WRITE);
    if (result & VM_FAULT_ERROR) return faultErrno(result);
  }
}

/** Pins the range for writing, appending to `pages`. Needs mmap_lock. Returns how many, or an errno if none. */
export function pinUserPages(mm: Mm, start: number, end: number, pages: number[]): number {
  if (settings.tracing) remark('api', `pinUserPages ${describeRange(start, end)}`);
  mightSleep();
  assertUsable(mm);
  let pinned = 0;
  for (let address = start; address < end; address += PAGE_SIZE, pinned++) {
    const page = followForWrite(mm, alignDown(address, PAGE_SIZE), 'pin');
    if (page < 0) return answer('pinUserPages', pinned || page);
    pages.push(page);
  }
  return pinned;
}

/** With `dirty` it may sleep: a folio that has been cleaned since the pin is dirtied under its lock. */
export function unpinUserPage(page: number, dirty: boolean = false): void {
  if (dirty) mightSleep();
  const at = liveFolio(page);
  if (dirty && i32[at + Frame.dirty] === 0) {
    lockFolio(page);
    markDirty(page);
    unlockFolio(page);
  }
  if (settings.tracing)
    remark('page', `pins of frame ${page} go down to ${i32[at + Frame.pins] - 1}${dirty ? '; it is dirty' : ''}`);
  if (Atomics.sub(i32, at + Frame.pins, 1) <= 0)
    report('api-misuse', 'a page was unpinned but not pinned', 'Each unpin needs a pin.');
  rememberPut(headOf(page));
  putPage(page);
}
