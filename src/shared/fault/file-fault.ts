// Faults on shared memory and files.
import { settings } from '../actor/cpu.js';
import { i32 } from '../arena/arena.js';
import { copyContents } from '../frames/contents.js';
import { addMappings, isDirty, markDirty, putPage, unlockAndPut } from '../frames/folio.js';
import { folioPages, headOf } from '../frames/frame.js';
import { kindOf, makePte, pageOf, Pte } from '../frames/pte.js';
import { ensureLeaf, entriesOf, entryAt, Leaf, SLOTS } from '../frames/tables.js';
import { copyChecked } from '../frames/values.js';
import { hit, Path } from '../log/paths.js';
import { prepareAnon } from '../mm/anon-prepare.js';
import { addToCache, isCachedAt, lookUp } from '../mm/page-cache.js';
import { type File, offsetIn, VM_SHARED, VM_UFFD_MISSING } from '../mm/types.js';
import { installAnon } from '../pgtable/new-anon.js';
import { setPte } from '../pgtable/page-table.js';
import { allocateUserPage, outOfMemory } from '../reclaim/page-alloc.js';
import { spinUnlockAt } from '../sync/spinlock.js';
import { usleep } from '../sync/time.js';
import { cachedBits, fitsHugeFolio } from './huge-file-fault.js';
import { handleUserfault } from './userfaultfd.js';
import {
  dropLockToWait,
  type Fault,
  FAULT_FLAG_WRITE,
  lockFolioOrRetry,
  lockIfEmpty,
  VM_FAULT_COMPLETED,
  VM_FAULT_OOM,
  VM_FAULT_RETRY,
} from './vm-fault.js';

/** Fills a locked new page from what its cache entry held. False means that mmap_lock was dropped for the I/O. */
function readIn(fault: Fault, file: File, page: number, stored: number): boolean {
  if (stored === 0 && !file.slow) return true;
  hit(Path.fileRead);
  const dropped = settings.ioLatency > 0 && dropLockToWait(fault);
  usleep(settings.ioLatency);
  if (stored !== 0) {
    copyContents(page, pageOf(stored));
    markDirty(page);
    putPage(pageOf(stored));
  }
  return !dropped;
}

/** The file's page, locked and referenced; or else a fault result, negated. */
function findOrRead(fault: Fault): number {
  const { vma } = fault;
  const file = vma.file as File;
  const offset = offsetIn(vma, fault.address);
  const leaf = ensureLeaf(file.root, offset, file.$ref);
  if (leaf === 0) return outOfMemory() - VM_FAULT_OOM;
  for (const entry = entryAt(leaf, offset); ;) {
    const stored = lookUp(file, entry);
    if (kindOf(stored) === Pte.present) {
      const page = pageOf(stored);
      if (!lockFolioOrRetry(fault, page)) {
        putPage(page);
        return -VM_FAULT_RETRY;
      }
      if (isCachedAt(page, entry)) return page;
      unlockAndPut(page);
      continue;
    }
    if (stored === 0 && vma.flags & VM_UFFD_MISSING) return -handleUserfault(fault);
    const page = allocateUserPage(0);
    if (page === 0) return -VM_FAULT_OOM;
    if (!addToCache(file, entry, stored, page, offset)) {
      putPage(page);
      continue;
    }
    if (readIn(fault, file, page, stored)) return page;
    unlockAndPut(page);
    return -VM_FAULT_RETRY;
  }
}

function copyFault(fault: Fault): number {
  const { vma, address, leaf, entry } = fault;
  prepareAnon(vma);
  const copy = allocateUserPage(0);
  if (copy === 0) return VM_FAULT_OOM;
  const page = findOrRead(fault);
  if (page > 0 && lockIfEmpty(fault)) {
    i32[entry + Leaf.EXPECTED] = copyChecked(copy, page, entry, address);
    installAnon(vma, address, leaf, entry, copy);
    spinUnlockAt(leaf);
  } else {
    putPage(copy);
  }
  if (page <= 0) return -page;
  unlockAndPut(page);
  return 0;
}

export function fileFault(fault: Fault): number {
  const { vma, leaf, entry } = fault;
  const write = (fault.flags & FAULT_FLAG_WRITE) !== 0;
  const shared = (vma.flags & VM_SHARED) !== 0;
  hit(Path.fileFault);
  if (write && !shared) return copyFault(fault);
  const page = findOrRead(fault);
  if (page <= 0) return -page;
  if (lockIfEmpty(fault)) {
    // A huge folio that fits an empty table is mapped all at once, though by ordinary entries.
    const whole =
      folioPages(page) > 1 &&
      !(vma.flags & VM_UFFD_MISSING) &&
      fitsHugeFolio(vma, fault.address) &&
      !entriesOf(leaf).some(Boolean);
    const [first, from, count] = whole ? [leaf + Leaf.entries, headOf(page), SLOTS] : [entry, page, 1];
    addMappings(page, count);
    for (let i = 0; i < count; i++) setPte(leaf, first + i, makePte(from + i, cachedBits(vma)));
    spinUnlockAt(leaf);
  }
  const dirtied = write && !isDirty(page);
  if (write) markDirty(page);
  unlockAndPut(page);
  // A task that dirties a page may be throttled, which it does without mmap_lock.
  if (!dirtied || !dropLockToWait(fault)) return 0;
  hit(Path.faultCompleted);
  return VM_FAULT_COMPLETED;
}
