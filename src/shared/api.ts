// All that a driver may use. The built-in drivers import nothing else.
export { defineDriver, deriveDriver, driverOption } from './framework/define.js';
export type { BufferRequest, DefinedDriver, DeviceFault, Driver, Mirror, MirrorOf } from './framework/driver.js';
export { driverState, memremapPages, memunmapPages } from './framework/binding.js';
export { mirrorOf, processState } from './framework/mirror.js';
export { current } from './framework/task.js';
export * from './base/errno.js';
export {
  alignDown,
  alignUp,
  HPAGE_ORDER,
  HPAGE_PAGES,
  HPAGE_SIZE,
  PAGE_SIZE,
  pagesIn,
  TASK_SIZE,
} from './base/page.js';

export { allocDevicePages, allocPages, kfree, kzalloc } from './framework/alloc.js';
export { GFP_ATOMIC, GFP_KERNEL, GFP_NOFAIL } from './reclaim/gfp.js';
export { array, atomicAddReturn, cmpxchg, type SharedArray, xchg } from './memory/fields.js';
export { IntervalNode, IntervalTree } from './memory/interval-tree.js';
export { List, ListNode } from './memory/list.js';
export type { Struct } from './memory/layouts.js';
export { bool, int, long, ref, struct } from './memory/struct.js';
export { containerOf } from './memory/views.js';

export { mightSleep } from './lockdep/held.js';
export { fatalSignalPending } from './sched/wait.js';
export { Completion } from './sync/completion.js';
export { Kref } from './sync/kref.js';
export { Mutex } from './sync/mutex.js';
export { kfreeRcu, rcuReadLock, rcuReadUnlock, synchronizeRcu } from './sync/rcu.js';
export { Rwsem } from './sync/rwsem.js';
export { Seqcount } from './sync/seqcount.js';
export { Spinlock } from './sync/spinlock.js';
export { cpuRelax, jiffies, msleep, usleep } from './sync/time.js';
export { WaitQueue } from './sync/wait-queue.js';
export { Srcu } from './sync/srcu.js';
export type { WorkFunction } from './sync/kworkers.js';
export { DelayedWork, Work, workFunction } from './sync/work.js';
export { Workqueue, WQ_MEM_RECLAIM, WQ_ORDERED } from './sync/workqueue.js';
export { memallocNoreclaimRestore, memallocNoreclaimSave } from './lockdep/noreclaim.js';
export { warnOn } from './framework/warn.js';

export * from './framework/pages.js';
export * from './framework/vmas.js';
export { copyFromUser, copyToUser } from './fault/access.js';
export { FOLL_LONGTERM, FOLL_WRITE } from './fault/gup.js';
export { pinUserPages, unpinUserPage } from './framework/pins.js';
export * from './framework/mm-refs.js';
export * from './mm/mmap-lock.js';
export { folioSplitUnmapped } from './pgtable/split.js';
export {
  type Mm,
  VM_HUGETLB,
  VM_IO,
  VM_PFNMAP,
  VM_READ,
  VM_SHARED,
  VM_UFFD_MISSING,
  VM_WRITE,
  type Vma,
  vmaIsAnonymous,
} from './mm/types.js';
export {
  FAULT_FLAG_ALLOW_RETRY,
  FAULT_FLAG_KILLABLE,
  FAULT_FLAG_WRITE,
  VM_FAULT_COMPLETED,
  VM_FAULT_ERROR,
  VM_FAULT_OOM,
  VM_FAULT_RETRY,
  VM_FAULT_SIGBUS,
  VM_FAULT_SIGSEGV,
} from './fault/vm-fault.js';
export { type MmWalkOps, type PageEntry, walkPageRange } from './pgtable/walk.js';

export type { NotifierEvent } from './base/notifier-events.js';
export {
  mmuIntervalNotifierInsert,
  mmuIntervalNotifierInsertLocked,
  mmuNotifierGet,
  mmuNotifierRegister,
} from './framework/notifiers.js';
export { mmuNotifierPut, mmuNotifierSynchronize } from './notifier/counted.js';
export { mmuNotifierUnregister } from './notifier/classic.js';
export { type IntervalNotifierOps, intervalNotifierOps, type NotifierOps, notifierOps } from './notifier/ops.js';
export {
  mmuIntervalCheckRetry,
  mmuIntervalReadBegin,
  mmuIntervalReadRetry,
  mmuIntervalSetSeq,
} from './notifier/sequence.js';
export {
  mmuIntervalNotifierFind,
  mmuIntervalNotifierInsertSafe,
  mmuIntervalNotifierRemove,
  mmuIntervalNotifierRemoveDeferred,
  mmuIntervalNotifierSynchronize,
  mmuIntervalNotifierUpdate,
} from './notifier/subscribe.js';
export { MmuIntervalNotifier, MmuIntervalNotifierFinish, MmuNotifier, type NotifierRange } from './notifier/types.js';

export type { DevicePageFault } from './fault/device-fault.js';
export { makeDeviceExclusive, makeDeviceExclusiveRange } from './hmm/exclusive.js';
export { migrateDeviceFinalize, migrateDevicePages, migrateVmaFinalize, migrateVmaPages } from './hmm/migrate-pages.js';
export { migrateDeviceRange, migrateVmaSetup } from './hmm/migrate-setup.js';
export * from './hmm/migrate-types.js';
export { hmmRangeFault, hmmRangeFaultUnlockable, hmmRangeFaultUnlockedTimeout } from './hmm/range-fault.js';
export {
  HMM_PFN_ERROR,
  HMM_PFN_REQ_FAULT,
  HMM_PFN_REQ_WRITE,
  HMM_PFN_VALID,
  HMM_PFN_WRITE,
  hmmPfnToMapOrder,
  hmmPfnToPage,
  type HmmRange,
  hmmRange,
} from './hmm/range.js';

export {
  DEVICE_PTE_ATOMIC,
  DEVICE_PTE_WRITE,
  type DeviceEntry,
  type DevicePageTable,
  type UnmapHooks,
} from './device/page-table.js';
export { DmaFence, DmaFenceCb } from './fence/fence.js';
export { dmaFenceContextAlloc, type DmaFenceFunc, dmaFenceFunc, type DmaFenceOps, dmaFenceOps } from './fence/ops.js';
export {
  DMA_RESV_USAGE_BOOKKEEP,
  DMA_RESV_USAGE_KERNEL,
  DMA_RESV_USAGE_READ,
  DMA_RESV_USAGE_WRITE,
  DmaResv,
} from './fence/resv.js';
export { dmaFenceBeginSignalling, dmaFenceEndSignalling } from './fence/signalling.js';
export { type WwAcquireCtx, wwAcquireInit } from './fence/ww-context.js';

export { clearPagesAsync, copyPagesAsync } from './device/copy-engine.js';
export {
  DMA_BIDIRECTIONAL,
  DMA_FROM_DEVICE,
  DMA_TO_DEVICE,
  dmaMapPage,
  dmaMappingError,
  dmaUnmapPage,
} from './device/dma.js';
export type { Job } from './device/job.js';
export type { DeviceQueues } from './device/queues.js';
export { type DeviceTlb, TlbBatch } from './device/tlb.js';
export type { Device } from './frames/pgmap.js';
