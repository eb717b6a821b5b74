// mmap and munmap.
import { EINVAL, ENOMEM } from '../base/errno.js';
import { alignUp, HPAGE_SIZE, isAligned, PAGE_SIZE, pagesIn, TASK_SIZE } from '../base/page.js';
import { handleFault } from '../fault/fault.js';
import { freeTables } from '../frames/tables.js';
import { HUGETLB_POOL } from '../frames/zones.js';
import { createFile, getFile } from '../mm/page-cache.js';
import {
  type File,
  type Mm,
  VM_ACCOUNT,
  VM_HUGETLB,
  VM_IO,
  VM_MIXEDMAP,
  VM_SHARED,
  VM_SPECIAL,
  VM_WRITE,
  type Vma,
} from '../mm/types.js';
import { destroyVma, detach, hasRoomForVmas, insertVma, newVma, vmasIn } from '../mm/vma.js';
import { invalidateRangeEnd, invalidateRangeStart } from '../notifier/invalidate.js';
import { zapVma } from '../pgtable/zap.js';
import { mergeNeighbours, splitAt } from './split-merge.js';

/** The driver's own mappings are filled at mmap time, so they cannot be vast. */
const MAX_SPECIAL_PAGES = 4096;

export function detachVmas(mm: Mm, start: number, end: number): Vma[] {
  const vmas = vmasIn(mm, start, end);
  vmas.forEach(detach);
  return vmas;
}

/** Needs mmap_lock in either mode: no lookup can find these VMAs any more. */
export function removeDetached(mm: Mm, vmas: Vma[], start: number, end: number): void {
  if (vmas.length === 0) return;
  const range = invalidateRangeStart(mm, 'unmap', start, end);
  for (const vma of vmas) zapVma(vma, vma.start, vma.end);
  invalidateRangeEnd(range);
  vmas.forEach(destroyVma);
  freeTables(mm.root, start, end, (from, to) => mm.vmas.first(from, to) !== null);
}

/** Needs mmap_lock for write, and keeps it. */
export function unmapLocked(mm: Mm, start: number, end: number): number {
  const error = splitAt(mm, start) || splitAt(mm, end);
  if (!error) removeDetached(mm, detachVmas(mm, start, end), start, end);
  return error;
}

export function munmap(mm: Mm, start: number, end: number): number {
  if (end <= start || end > TASK_SIZE) return -EINVAL;
  let error = mm.mmapLock.downWriteKillable();
  if (error) return error;
  error = splitAt(mm, start) || splitAt(mm, end);
  const vmas = error ? [] : detachVmas(mm, start, end);
  mm.mmapLock.downgradeWrite();
  removeDetached(mm, vmas, start, end);
  mm.mmapLock.upRead();
  return error;
}

function mapLocked(mm: Mm, start: number, end: number, flags: number, file: File | null, offset: number): number {
  if (!hasRoomForVmas(mm)) return -ENOMEM;
  const error = unmapLocked(mm, start, end);
  if (error) return error;
  const needsOwnFile = file === null && (flags & (VM_SHARED | VM_MIXEDMAP)) !== 0 && !(flags & VM_IO);
  const backing = needsOwnFile ? createFile(false) : file && getFile(file);
  if (needsOwnFile && !backing) return -ENOMEM;
  const accounted = (flags & (VM_WRITE | VM_SHARED | VM_HUGETLB)) === VM_WRITE;
  const vma = newVma(mm, start, end, file ? offset : backing ? 0 : start, flags | (accounted ? VM_ACCOUNT : 0));
  vma.file = backing;
  insertVma(vma);
  if (flags & VM_SPECIAL) for (let address = start; address < end; address += PAGE_SIZE) handleFault(vma, address, 0);
  mergeNeighbours(vma);
  return 0;
}

/** Maps at a fixed address. With no file, a shared mapping gets memory of its own. */
export function mmap(
  mm: Mm,
  start: number,
  end: number,
  flags: number,
  file: File | null = null,
  offset: number = 0,
): number {
  if (end <= start || offset < 0 || (flags & VM_HUGETLB && !isAligned(start, HPAGE_SIZE))) return -EINVAL;
  const last = flags & VM_HUGETLB ? alignUp(end, HPAGE_SIZE) : end;
  const most = flags & VM_HUGETLB ? HUGETLB_POOL : flags & VM_SPECIAL ? MAX_SPECIAL_PAGES : Infinity;
  if (last > TASK_SIZE || pagesIn(start, last) > most) return -ENOMEM;
  let error = mm.mmapLock.downWriteKillable();
  if (error) return error;
  error = mapLocked(mm, start, last, flags, file, offset);
  mm.mmapLock.upWrite();
  return error;
}
