// get_user_pages: faults a page in and takes a reference to it.
import { settings } from '../actor/cpu.js';
import { i32 } from '../arena/arena.js';
import { EFAULT, EINTR, ENOMEM, EOPNOTSUPP } from '../base/errno.js';
import { alignDown, describeRange, PAGE_SIZE } from '../base/page.js';
import { getPage, liveFolio, lockFolio, markDirty, putPage, unlockFolio } from '../frames/folio.js';
import { folioAt, Frame, headOf, isAnon, isCounted } from '../frames/frame.js';
import { cpuMay, kindOf, pageOf, Pte } from '../frames/pte.js';
import { entryAt, findLeaf, Shape, shapeOf } from '../frames/tables.js';
import { mightSleep } from '../lockdep/held.js';
import { hit, Path } from '../log/paths.js';
import { answer, remark } from '../log/remarks.js';
import { report } from '../log/report.js';
import { rememberGet, rememberPut } from '../log/unpaired.js';
import { assertUsable } from '../mm/refs.js';
import { type Mm, VM_HUGETLB, VM_IO, VM_PFNMAP, VM_READ, VM_SHARED, VM_WRITE, type Vma } from '../mm/types.js';
import { vmaAt } from '../mm/vma.js';
import { splitHugePmd } from '../pgtable/huge.js';
import { populate } from '../pgtable/page-table.js';
import { fatalSignalPending } from '../sched/wait.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { handleFault } from './fault.js';
import { FAULT_FLAG_UNSHARE, FAULT_FLAG_WRITE, VM_FAULT_ERROR, VM_FAULT_OOM } from './vm-fault.js';

export function faultErrno(result: number): number {
  return result & VM_FAULT_OOM ? -ENOMEM : -EFAULT;
}

export const FOLL_WRITE: number = 1;
/** The pin may last for ever, so a private mapping first gets its own copy of a file's page or the zero page. */
export const FOLL_LONGTERM: number = 0x100;
/** Without it the caller gets a plain reference. */
const FOLL_PIN = 0x80000;
/** The caller gets an ordinary entry, as exclusive access needs. */
const FOLL_SPLIT = 0x20000;

/** Needs the table's lock. */
function grab(page: number, flags: number): void {
  getPage(page);
  if (flags & FOLL_WRITE) markDirty(page);
  if (!(flags & FOLL_PIN) || !isCounted(page)) return;
  rememberGet(headOf(page), 'pinUserPages');
  hit(Path.pin);
  Atomics.add(i32, folioAt(page) + Frame.pins, 1);
  if (settings.tracing) remark('page', `pins of frame ${page} go up to ${i32[folioAt(page) + Frame.pins]}`);
}

/** Whether a later write would replace the page under a pin for reading. */
function mustUnshare(vma: Vma, pte: number, flags: number): boolean {
  if (!(flags & FOLL_PIN) || flags & FOLL_WRITE || pte & Pte.write) return false;
  return isAnon(pageOf(pte)) ? !(pte & Pte.anonExclusive) : (flags & FOLL_LONGTERM) !== 0 && !(vma.flags & VM_SHARED);
}

/** Faults until the CPU may access the page, and returns it, referenced, or a negative errno. */
function follow(mm: Mm, address: number, flags: number): number {
  const [splits, write] = [(flags & FOLL_SPLIT) !== 0, (flags & FOLL_WRITE) !== 0];
  const vma = vmaAt(mm, address);
  if (!vma || vma.flags & (VM_IO | VM_PFNMAP)) return -EFAULT;
  if (splits && vma.flags & VM_HUGETLB) return -EOPNOTSUPP;
  if (!(vma.flags & (write ? VM_WRITE : VM_READ))) return -EFAULT;
  for (;;) {
    if (fatalSignalPending()) return -EINTR;
    const leaf = findLeaf(mm.root, address);
    let isShared = false;
    if (leaf !== 0) {
      spinLockAt(leaf);
      const pte = i32[entryAt(leaf, address)];
      const mustSplit = splits && shapeOf(leaf) === Shape.huge && kindOf(pte) === Pte.present;
      isShared = cpuMay(pte, write) && mustUnshare(vma, pte, flags);
      const taken = !mustSplit && !isShared && cpuMay(pte, write);
      if (taken) grab(pageOf(pte), flags);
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
    if (isShared) hit(Path.unshare);
    const result = handleFault(vma, address, write ? FAULT_FLAG_WRITE : isShared ? FAULT_FLAG_UNSHARE : 0);
    if (result & VM_FAULT_ERROR) return faultErrno(result);
  }
}

/** For exclusive access: the page, dirty and referenced. A huge mapping is split before each look. */
export function followForWrite(mm: Mm, address: number): number {
  return follow(mm, address, FOLL_WRITE | FOLL_SPLIT);
}

/** Appends to `pages`. Needs mmap_lock. Returns how many it took, or an errno if none. */
export function getPages(mm: Mm, start: number, end: number, pages: number[], flags: number): number {
  const call = flags & FOLL_PIN ? 'pinUserPages' : 'getUserPages';
  if (settings.tracing)
    remark('api', `${call} ${describeRange(start, end)} for ${flags & FOLL_WRITE ? 'write' : 'read'}`);
  mightSleep();
  assertUsable(mm);
  let taken = 0;
  for (let address = start; address < end; address += PAGE_SIZE, taken++) {
    const page = follow(mm, alignDown(address, PAGE_SIZE), flags);
    if (page < 0) return answer(call, taken || page);
    pages.push(page);
  }
  return taken;
}

export function pinPages(mm: Mm, start: number, end: number, pages: number[], flags: number = FOLL_WRITE): number {
  return getPages(mm, start, end, pages, flags | FOLL_PIN);
}

/** With `dirty` it may sleep: a folio that has been cleaned since the pin is dirtied under its lock. */
export function unpinPage(page: number, dirty: boolean = false): void {
  if (dirty) mightSleep();
  const at = liveFolio(page);
  if (!isCounted(page)) return;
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
