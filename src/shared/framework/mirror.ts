// What a driver gets for each process that opens a device.
import * as atomic from '../actor/atomic.js';
import { settings } from '../actor/cpu.js';
import { ifSeveral } from '../actor/naming.js';
import { asDriver } from '../actor/running-driver.js';
import { i32 } from '../arena/arena.js';
import { TASK_SIZE } from '../base/page.js';
import { attachContext, detachContext } from '../device/devices.js';
import { endJobs } from '../device/engine.js';
import { DevicePageTable, emptyPageTable } from '../device/page-table.js';
import { DeviceQueues, stopContext } from '../device/queues.js';
import { DeviceTlb } from '../device/tlb.js';
import { Context, type Hardware } from '../device/types.js';
import { dmaFenceContextAlloc } from '../fence/ops.js';
import type { Device } from '../frames/pgmap.js';
import { answer, remark } from '../log/remarks.js';
import type { Struct, StructType } from '../memory/layouts.js';
import { nameOf, rename } from '../memory/names.js';
import { allocate, release } from '../memory/slab.js';
import { coreStruct, type Fields, ref, type Values, words } from '../memory/struct.js';
import { containerOf } from '../memory/views.js';
import { Mm } from '../mm/types.js';
import { intervalNotifierOps } from '../notifier/ops.js';
import { mmuIntervalNotifierRemove } from '../notifier/subscribe.js';
import { MmuIntervalNotifier } from '../notifier/types.js';
import { Mutex } from '../sync/mutex.js';
import { BufferTable, dropBuffers } from './buffers.js';
import { runsJobs } from './define.js';
import type { AnyDriver } from './driver.js';
import { subscribeToAll } from './notifiers.js';
import { getProcessState, type ProcessState, putProcessState } from './task.js';

export class BaseMirror extends coreStruct(
  'mirror',
  {
    /** For the driver to use as it likes. */
    lock: Mutex,
    /** Covers the whole address space, unless the driver sets `ownNotifiers`. */
    notifier: MmuIntervalNotifier,
    pageTable: DevicePageTable,
    tlb: DeviceTlb,
    queues: DeviceQueues,
    $context: Context,
    $opens: words(1),
    $process: ref<ProcessState>(),
    /** Only for a device that runs jobs. */
    $buffers: ref<BufferTable>(),
    /** The workload's record of the jobs that it has yet to collect. Guarded by the buffer table's lock. */
    $submissions: ref<Struct>(),
  },
  { shows: ['lock', 'notifier', 'pageTable', 'tlb', 'queues'] },
) {
  /** The mirror keeps the structure alive, but not the address space: that needs mmgetNotZero. */
  get mm(): Mm {
    return this.$context.mm as Mm;
  }

  get device(): Device {
    return this.$context.device as Device;
  }
}

/** The workload fills this in. */
export const mirrorWatch = {
  /** The mirror is closing, and its device has done with every job that was pushed. */
  jobsEnded: (_mirror: BaseMirror): void => {},
};

/** The mirror that a field of it belongs to, such as a work item or a notifier. */
export function mirrorOf<M = BaseMirror>(member: Struct): M {
  return containerOf(member, BaseMirror) as M;
}

/** The struct made of the driver's `processFields`, for the process that opened the mirror. Its other mirrors share it. */
export function processState<F extends Fields>(mirror: BaseMirror): Struct & Values<F> {
  if (!(mirror instanceof BaseMirror) || !mirror.$process)
    throw new TypeError('processState needs a mirror, and processFields in the driver');
  return mirror.$process as never;
}

const WHOLE_MM = intervalNotifierOps<AnyDriver>({
  invalidateStart(notifier, range, seq) {
    const mirror = mirrorOf(notifier);
    return this.invalidateStart
      ? this.invalidateStart(mirror, range, seq)
      : (this.invalidate?.(mirror, range, seq) as boolean);
  },

  invalidateFinish(finish, range, seq, notifier) {
    this.invalidateFinish?.(mirrorOf(notifier), range, seq, finish);
  },
});

function destroy(mirror: BaseMirror): void {
  if (mirror.notifier.mm) mmuIntervalNotifierRemove(mirror.notifier);
  // The driver's close may have mapped more.
  emptyPageTable(mirror.$context);
  if (mirror.$buffers) {
    // Or pushed a job that it had held back.
    endJobs(mirror.$context);
    release(mirror.$buffers);
  }
  const { $process: state } = mirror;
  detachContext(mirror.$context);
  if (settings.tracing) remark('alloc', `free ${nameOf(mirror)}`);
  release(mirror);
  putProcessState(state);
}

/** Needs a reference from mmget. Returns the mirror, opened once, or a negative errno. */
export function openMirror(
  type: StructType<BaseMirror>,
  mm: Mm,
  device: Hardware,
  state: ProcessState | null,
): BaseMirror | number {
  const driver = asDriver<AnyDriver>();
  const mirror = allocate(type);
  if (settings.tracing) {
    const process = ifSeveral(Mm.layout.id, `@${nameOf(mm)}`);
    rename(mirror, `mirror${ifSeveral(type.layout.id, `@dev${device.id}${process}`)}`);
    remark('callback', `open ${nameOf(mirror)}`);
  }
  const context = mirror.$context;
  mirror.pageTable.context = mirror.tlb.context = mirror.queues.context = context;
  i32[mirror.$opens] = 1;
  mirror.$process = getProcessState(state);
  if (runsJobs(driver)) {
    mirror.$buffers = allocate(BufferTable);
    context.timeline = dmaFenceContextAlloc();
    context.stops = 1;
  }
  attachContext(context, mm, device);
  if (!driver.ownNotifiers) subscribeToAll(mirror.notifier, mm, WHOLE_MM);
  const error = answer('open', driver.open?.(mirror) ?? 0);
  if (error) destroy(mirror);
  return error || mirror;
}

export function getMirror(mirror: BaseMirror): void {
  atomic.add(mirror.$opens, 1);
}

/**
 * The last user closes it, as the last reference to a file does.
 * @opaque
 */
export function putMirror(mirror: BaseMirror): void {
  if (atomic.add(mirror.$opens, -1) !== 1) return;
  if (settings.tracing) remark('callback', `close ${nameOf(mirror)}`);
  stopContext(mirror.$context, false);
  if (mirror.$buffers) {
    endJobs(mirror.$context);
    mirrorWatch.jobsEnded(mirror);
    dropBuffers(mirror, 0, TASK_SIZE);
  }
  // While the notifiers are still there, the pages are still alive to take their dirty bits.
  emptyPageTable(mirror.$context);
  asDriver<AnyDriver>().close?.(mirror);
  destroy(mirror);
}
