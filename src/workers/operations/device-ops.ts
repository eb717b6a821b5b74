// What a process asks of a device, and how that reaches the driver.
import { settings } from '../../shared/actor/cpu.js';
import { excuseCount } from '../../shared/actor/excuses.js';
import { EFAULT, EINVAL, ENODEV, EPERM } from '../../shared/base/errno.js';
import { describePage, describeRange, PAGE_SIZE } from '../../shared/base/page.js';
import { checkFailure } from '../../shared/check/failures.js';
import { deviceAccess } from '../../shared/device/access.js';
import { getDevice, isLeaving, putDevice } from '../../shared/device/devices.js';
import type { Hardware } from '../../shared/device/types.js';
import { accessed } from '../../shared/fault/access.js';
import { deviceOf, Pfn, Zone } from '../../shared/frames/frame.js';
import { Touch } from '../../shared/frames/values.js';
import { freeFrames } from '../../shared/frames/zones.js';
import { asHandler, probeDevice, removeDevice } from '../../shared/framework/binding.js';
import { runsJobs } from '../../shared/framework/define.js';
import type { AnyDriver } from '../../shared/framework/driver.js';
import { type BaseMirror, putMirror } from '../../shared/framework/mirror.js';
import { HMM_PFN_ERROR, HMM_PFN_VALID, HMM_PFN_WRITE, hmmPfnToMapOrder, hmmPfnToPage } from '../../shared/hmm/range.js';
import { hit, Path } from '../../shared/log/paths.js';
import { remark } from '../../shared/log/remarks.js';
import { forgetReturns } from '../../shared/log/returns.js';
import { hasUsers } from '../../shared/mm/refs.js';
import { madeProgress } from '../../shared/sched/progress.js';
import { okWith, status, UNSUPPORTED } from '../program/format.js';
import type { DeviceOpName, Op } from '../program/vocabulary.js';
import { addressOfPage, endOf, operandOf, startOf } from './cpu-ops.js';
import { ALWAYS_LEGAL, driver, returned } from './driver-results.js';
import { ioctlIndex } from './encode.js';
import { bind, collectJobs, runJob, startJob, unbind } from './job-ops.js';
import { asSystemCall, closeDevice, inheritDevice, type Process, useMirror } from './process.js';

const DECLINED = ALWAYS_LEGAL.map((error) => status(error));
/** After this many misses at one page, ask for fewer pages from then on if the request hardly fits in free memory. */
const PATIENT_MISSES = 3;
const SPARE_FRAMES = 64;

/** The callback that a driver needs for an operation, where `fault` is not enough. */
const NEEDS: Partial<Record<DeviceOpName, keyof AnyDriver>> = {
  add: 'faultAtomic',
  snapshot: 'snapshot',
  migrate: 'migrate',
  'migrate-huge': 'migrate',
  'migrate-back': 'migrateBack',
  evict: 'evict',
  exclusive: 'exclusive',
  'check-exclusive': 'exclusive',
  remove: 'probe',
  probe: 'probe',
  inherit: 'processContext',
};

const ACCESSES: DeviceOpName[] = ['read', 'read-unlockable', 'write', 'write-unlockable', 'add'];
const JOB_OPS: DeviceOpName[] = ['bind', 'unbind', 'submit-read', 'submit-write', 'wait'];

export function isOffered(name: DeviceOpName): boolean {
  if (name === 'inherit' && driver().$isPrivate) return false;
  if (name === 'snapshot' && takesSnapshots()) return true;
  if (JOB_OPS.includes(name)) return runsJobs(driver());
  const callback = NEEDS[name];
  return name === 'ioctl' ? Object.keys(driver().ioctls ?? {}).length > 0 : !callback || Boolean(driver()[callback]);
}

const playsDevice = (): boolean => Boolean(driver().$access);
const takesSnapshots = (): boolean => Boolean(driver().$snapshot);

function accessInSoftware(mirror: BaseMirror, op: Op, write: boolean, unlockable: boolean): string {
  const [start, end, stamp, excuses] = [startOf(op), endOf(op), mirror.mm.layoutStamp, excuseCount()];
  const values = Array.from({ length: op.count }, (_, i) => (write ? op.value + i : 0));
  hit(Path.deviceFault);
  const error = returned('access', driver().$access(mirror, { start, end, write, unlockable }, values));
  if (error >= 0) return okWith(write ? [] : values);
  if (!ALWAYS_LEGAL.includes(error) && !isLeaving(mirror.$context))
    checkFailure(mirror.mm, { who: 'device', start, end, write, stamp, excuses, result: status(error) });
  return status(error);
}

function access(mirror: BaseMirror, op: Op, touch: Touch, unlockable: boolean): string {
  if (mirror.$buffers) return runJob(mirror, op, touch === Touch.store, unlockable);
  if (touch !== Touch.add && playsDevice()) return accessInSoftware(mirror, op, touch === Touch.store, unlockable);
  const { mm, $context: context } = mirror;
  const write = touch !== Touch.load;
  const excuses = excuseCount();
  const values: number[] = [];
  for (let i = 0, misses = 0, reach = op.count; i < op.count;) {
    const start = addressOfPage(op.page + i);
    if (deviceAccess(context, start, touch, operandOf(op, touch, i))) {
      if (!write) values.push(accessed.value >>> 0);
      madeProgress();
      misses = 0;
      i++;
      continue;
    }
    if (isLeaving(context)) return status(-ENODEV);
    // Queues that the process's exit has left stopped raise no fault.
    if (context.stops > 0 && !hasUsers(mm)) return status(-EFAULT);
    hit(Path.deviceFault);
    if (++misses > PATIENT_MISSES && freeFrames(Zone.system) < reach + SPARE_FRAMES) reach = Math.ceil(reach / 8);
    const end = Math.min(start + reach * PAGE_SIZE, endOf(op));
    const stamp = mm.layoutStamp;
    forgetReturns();
    if (settings.tracing)
      remark(
        'callback',
        touch === Touch.add
          ? `faultAtomic ${describePage(start)}`
          : `fault ${describeRange(start, end)} for ${write ? 'write' : 'read'}`,
      );
    const error = asHandler(context.device as Hardware, () =>
      touch === Touch.add
        ? returned('faultAtomic', driver().faultAtomic(mirror, start))
        : returned('fault', driver().fault(mirror, { start, end, write, unlockable })),
    );
    if (error >= 0) continue;
    const result = status(error);
    if (touch !== Touch.add && !ALWAYS_LEGAL.includes(error) && !isLeaving(context))
      checkFailure(mm, { who: 'device', start, end, write, stamp, excuses, result });
    return result;
  }
  return okWith(values);
}

function describeResult(hmmPfn: number, dev: number): string {
  if (hmmPfn & HMM_PFN_ERROR) return 'error';
  if (!(hmmPfn & HMM_PFN_VALID)) return 'none';
  const page = hmmPfnToPage(hmmPfn);
  if (page === (Pfn.zero as number)) return 'zero';
  const place = deviceOf(page) === dev ? 'dev-' : '';
  return `${place}${hmmPfnToMapOrder(hmmPfn) > 0 ? 'huge-' : ''}${hmmPfn & HMM_PFN_WRITE ? 'w' : 'r'}`;
}

function snapshot(mirror: BaseMirror, op: Op): string | number {
  if (takesSnapshots()) {
    const states: string[] = [];
    return (
      Math.min(0, returned('snapshot', driver().$snapshot(mirror, startOf(op), endOf(op), states))) || okWith(states)
    );
  }
  const results: number[] = [];
  const error = returned('snapshot', driver().snapshot(mirror, startOf(op), endOf(op), results));
  return error < 0 ? error : okWith(results.map((hmmPfn) => describeResult(hmmPfn, op.dev)));
}

function migrateBack(mirror: BaseMirror, op: Op): string | number {
  const moved = returned('migrateBack', driver().migrateBack(mirror, startOf(op), endOf(op)));
  return moved < 0 ? moved : `ok ${moved}`;
}

function checkExclusive({ pageTable }: BaseMirror, op: Op): number {
  for (let address = startOf(op); address < endOf(op); address += PAGE_SIZE)
    if (pageTable.lookup(address)?.atomic) return -EPERM;
  return 0;
}

function ioctl(mirror: BaseMirror, op: Op): string | number {
  const call = Object.values(driver().ioctls)[ioctlIndex(op.ioctl)];
  return call ? returned(`ioctl ${op.ioctl}`, call.call(driver(), mirror, startOf(op), endOf(op))) : UNSUPPORTED;
}

/** A run in which the driver did nothing must not pass for a test of it. */
function counted(result: string): string {
  if (result === UNSUPPORTED) return result;
  hit(Path.deviceOpsReached);
  if (!DECLINED.includes(result)) hit(Path.deviceOpsServed);
  return result;
}

function evict(dev: number): number {
  const device = getDevice(dev);
  if (!device) return -ENODEV;
  // Eviction is the driver's own background work, which its removal would end first.
  const error = asHandler(device, () => (driver().evict(device), 0));
  putDevice(device);
  if (error === 0) counted('ok');
  return error;
}

function close(process: Process, dev: number): number {
  // A process that has exited closes its files with no address space.
  if (driver().processContext) asSystemCall(process, () => closeDevice(process, dev));
  closeDevice(process, dev);
  return 0;
}

function remove(dev: number): number {
  const error = removeDevice(dev);
  if (error !== 0) return error;
  hit(Path.deviceRemoved);
  counted('ok');
  return 0;
}

const ON_DEVICE = {
  evict: (_, dev) => evict(dev),
  close,
  inherit: inheritDevice,
  remove: (_, dev) => remove(dev),
  probe: (_, dev) => probeDevice(dev),
} satisfies Partial<Record<DeviceOpName, (process: Process, dev: number) => number>>;

const ON_MIRROR: Record<
  Exclude<DeviceOpName, keyof typeof ON_DEVICE>,
  (mirror: BaseMirror, op: Op) => string | number
> = {
  read: (mirror, op) => access(mirror, op, Touch.load, false),
  'read-unlockable': (mirror, op) => access(mirror, op, Touch.load, true),
  write: (mirror, op) => access(mirror, op, Touch.store, false),
  'write-unlockable': (mirror, op) => access(mirror, op, Touch.store, true),
  add: (mirror, op) => access(mirror, op, Touch.add, false),
  snapshot,
  migrate: (mirror, op) => returned('migrate', driver().migrate(mirror, startOf(op), endOf(op), false)),
  'migrate-huge': (mirror, op) => returned('migrate', driver().migrate(mirror, startOf(op), endOf(op), true)),
  'migrate-back': migrateBack,
  exclusive: (mirror, op) => returned('exclusive', driver().exclusive(mirror, startOf(op), endOf(op))),
  'check-exclusive': checkExclusive,
  ioctl,
  bind,
  unbind,
  'submit-read': (mirror, op) => startJob(mirror, op, false),
  'submit-write': (mirror, op) => startJob(mirror, op, true),
  wait: (mirror) => collectJobs(mirror, 0),
};

function onMirror(process: Process, op: Op): string | number {
  const mirror = useMirror(process, op.dev);
  if (typeof mirror === 'number') return mirror;
  const result = ON_MIRROR[op.name as keyof typeof ON_MIRROR](mirror, op);
  putMirror(mirror);
  return counted(typeof result === 'string' ? result : status(result));
}

export function runDeviceOp(process: Process, op: Op): string {
  const name = op.name as DeviceOpName;
  if (name !== 'close') hit(Path.deviceOpsAsked);
  if (!isOffered(name)) return UNSUPPORTED;
  if (name in ON_DEVICE) return status(ON_DEVICE[name as keyof typeof ON_DEVICE](process, op.dev));
  if (op.count === 0 && name !== 'wait') return status(-EINVAL);
  // A device faults by itself, whatever has become of the process.
  const isCall = driver().processContext && (runsJobs(driver()) || playsDevice() || !ACCESSES.includes(name));
  const result = isCall ? asSystemCall(process, () => onMirror(process, op)) : onMirror(process, op);
  return typeof result === 'string' ? result : status(result);
}
