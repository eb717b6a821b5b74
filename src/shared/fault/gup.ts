// get_user_pages for writing: faults a page in and takes a reference to it.
import { i32 } from '../arena/arena.js';
import { EFAULT, EINTR, ENOMEM } from '../base/errno.js';
import { PAGE_SIZE } from '../base/page.js';
import { getPage, liveFolio, markDirty, putPage } from '../frames/folio.js';
import { folioAt, Frame } from '../frames/frame.js';
import { cpuMay, pageOf } from '../frames/pte.js';
import { entryAt, findLeaf } from '../frames/tables.js';
import { hit, Path } from '../log/paths.js';
import { report } from '../log/report.js';
import { assertUsable } from '../mm/refs.js';
import { type Mm, VM_PFNMAP, VM_WRITE } from '../mm/types.js';
import { vmaAt } from '../mm/vma.js';
import { fatalSignalPending } from '../sched/wait.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { handleFault } from './fault.js';
import { FAULT_FLAG_WRITE, VM_FAULT_ERROR, VM_FAULT_OOM } from './vm-fault.js';

export function faultErrno(result: number): number {
  return result & VM_FAULT_OOM ? -ENOMEM : -EFAULT;
}

/** Faults until `take` accepts the entry; it runs under the table's lock. Returns the page or a negative errno. */
export function followForWrite(mm: Mm, address: number, take: (pte: number) => boolean): number {
  const vma = vmaAt(mm, address);
  if (!vma || (vma.flags & (VM_WRITE | VM_PFNMAP)) !== VM_WRITE) return -EFAULT;
  for (;;) {
    const leaf = findLeaf(mm.root, address);
    if (leaf !== 0) {
      spinLockAt(leaf);
      const pte = i32[entryAt(leaf, address)];
      const taken = take(pte);
      if (taken) getPage(pageOf(pte));
      spinUnlockAt(leaf);
      if (taken) return pageOf(pte);
    }
    if (fatalSignalPending()) return -EINTR;
    const result = handleFault(vma, address, FAULT_FLAG_WRITE);
    if (result & VM_FAULT_ERROR) return faultErrno(result);
  }
}

function pinIfWritable(pte: number): boolean {
  if (!cpuMay(pte, true)) return false;
  hit(Path.pin);
  Atomics.add(i32, folioAt(pageOf(pte)) + Frame.pins, 1);
  return true;
}

/** Pins the range for writing, appending to `pages`. Needs mmap_lock. Returns how many, or an errno if none. */
export function pinUserPages(mm: Mm, start: number, end: number, pages: number[]): number {
  assertUsable(mm);
  let pinned = 0;
  for (let address = start; address < end; address += PAGE_SIZE, pinned++) {
    const page = followForWrite(mm, address, pinIfWritable);
    if (page < 0) return pinned || page;
    pages.push(page);
  }
  return pinned;
}

export function unpinUserPage(page: number, dirty: boolean = false): void {
  if (Atomics.sub(i32, liveFolio(page) + Frame.pins, 1) <= 0)
    report('api-misuse', 'a page was unpinned but not pinned', 'Each unpin needs a pin.');
  if (dirty) markDirty(page);
  putPage(page);
}
