// The structures of an address space.
//
// Lock order:
//   mmap_lock
//     hugetlb_vma_lock
//       folio_lock
//         i_mmap_rwsem, then anon_vma_rwsem
//           notifier callbacks, and the driver locks they take
//             page_table_lock
//               swap_lock, xa_lock
import { alignDown, HPAGE_SIZE } from '../base/page.js';
import { MAX_GPUS } from '../base/settings.js';
import { IntervalNode, IntervalTree } from '../memory/interval-tree.js';
import { bool, coreStruct, int, long, named, ref, words } from '../memory/struct.js';
import { Mutex } from '../sync/mutex.js';
import { Rwsem } from '../sync/rwsem.js';
import { Spinlock } from '../sync/spinlock.js';
import { Work } from '../sync/work.js';
import { Subscriptions } from './subscriptions.js';

export const VM_READ: number = 1;
export const VM_WRITE: number = 2;
export const VM_SHARED: number = 8;
export const VM_UFFD_MISSING: number = 0x200;
export const VM_PFNMAP: number = 0x400;
export const VM_IO: number = 0x4000;
export const VM_ACCOUNT: number = 0x100000;
export const VM_HUGETLB: number = 0x400000;
export const VM_MIXEDMAP: number = 0x10000000;
export const VM_HUGEPAGE: number = 0x20000000;
export const VM_ACCESS: number = VM_READ | VM_WRITE;
export const VM_SPECIAL: number = VM_IO | VM_PFNMAP | VM_MIXEDMAP;

export class Mm extends coreStruct('mm', {
  root: int,
  /** A bit for each device that has a context here. */
  mirrored: words(1),
  /** The first context on each device, guarded by that device's hardware lock. */
  contexts: words(MAX_GPUS),
  /** The OOM reaper has been here: private memory can no longer be trusted. */
  unstable: bool,
  /** The release callbacks are running, and the last actor to walk the tables meanwhile, plus one. */
  releasing: bool,
  lateWalker: int,
  /** Counts changes of layout. Guarded by mmap_lock, as are the VMAs. */
  layoutStamp: int,
  vmas: IntervalTree,
  /** Keeps the address space. */
  users: words(1),
  /** Keeps only this structure. All users together hold one. */
  count: words(1),
  mmapLock: named('mmap_lock', Rwsem),
  /** Lets a VMA gain its AnonVma under mmap_lock held for read. */
  anonLock: named('anon_vma_prepare', Mutex),
  subscriptions: Subscriptions,
  asyncPut: Work,
  /** The address of a C driver's struct for it, or 0. */
  standIn: words(1),
}) {}

/** Finds the VMAs that may map an anonymous page: those that have this AnonVma, or one descended from it. */
export class AnonVma extends coreStruct('anon_vma', {
  users: int,
  /** The AnonVma that this one was forked from, which it keeps alive. */
  parent: ref<AnonVma>(),
  // Only a family's root uses these two.
  rwsem: named('anon_vma_rwsem', Rwsem),
  /** By offset. Guarded by rwsem. */
  vmas: IntervalTree,
}) {}

/** A tmpfs file, or the memory behind a shared anonymous mapping. */
export class File extends coreStruct('file', {
  users: words(1),
  /** Reading a page in takes I/O time even when it was never written. */
  slow: bool,
  rwsem: named('i_mmap_rwsem', Rwsem),
  vmas: IntervalTree,
  cacheLock: named('xa_lock', Spinlock),
  /** The page cache. Guarded by cacheLock. */
  root: int,
}) {}

/** Changed under mmap_lock held for write; the bounds also under the locks of `file` and `anon`. */
export class Vma extends coreStruct(
  'vma',
  {
    start: long,
    end: long,
    /** Of `start`, in bytes, in the file or among anonymous pages. */
    offset: long,
    flags: int,
    mm: ref<Mm>(),
    file: ref<File>(),
    anon: ref<AnonVma>(),
    /** A reverse-map walk takes VMAs of equal offset in this order: that of linking, but in a file a fork follows its parent. */
    anonOrder: int,
    fileOrder: int,
    /** The mm's layoutStamp when its rights last changed. */
    stamp: int,
    /** The same, but for changes that only gave or took the right to write. */
    readStamp: int,
    node: IntervalNode,
    anonNode: IntervalNode,
    fileNode: IntervalNode,
    hugetlbLock: named('hugetlb_vma_lock', Rwsem),
    standIn: words(1),
  },
  { shows: ['start', 'end', 'flags', 'mm'] },
) {}

export function vmaIsAnonymous(vma: Vma): boolean {
  return vma.file === null && (vma.flags & (VM_HUGETLB | VM_SPECIAL)) === 0;
}

/** Whether the VMA holds the whole 2 MiB around `address`. */
export function coversTable(vma: Vma, address: number): boolean {
  const base = alignDown(address, HPAGE_SIZE);
  return base >= vma.start && base + HPAGE_SIZE <= vma.end;
}

export function offsetIn(vma: Vma, address: number): number {
  return vma.offset + (address - vma.start);
}
