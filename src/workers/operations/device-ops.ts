// What a process asks of a device, and how that reaches the driver.
import { settings } from '../../shared/actor/cpu.js';
import { excuseCount } from '../../shared/actor/excuses.js';
import { asDriver } from '../../shared/actor/running-driver.js';
import { EAGAIN, EBUSY, EFAULT, EINVAL, EOPNOTSUPP, EPERM, ETIME, ETIMEDOUT } from '../../shared/base/errno.js';
import { describePage, describeRange, PAGE_SIZE } from '../../shared/base/page.js';
import { checkFailure } from '../../shared/check/failures.js';
import { deviceAccess } from '../../shared/device/access.js';
import { accessed } from '../../shared/fault/access.js';
import { deviceOf, Pfn, Zone } from '../../shared/frames/frame.js';
import { deviceById } from '../../shared/frames/pgmap.js';
import { Touch } from '../../shared/frames/values.js';
import { freeFrames } from '../../shared/frames/zones.js';
import type { AnyDriver } from '../../shared/framework/define.js';
import { type BaseMirror, putMirror } from '../../shared/framework/mirror.js';
import { HMM_PFN_ERROR, HMM_PFN_VALID, HMM_PFN_WRITE, hmmPfnToMapOrder, hmmPfnToPage } from '../../shared/hmm/range.js';
import { hit, Path } from '../../shared/log/paths.js';
import { answer, remark } from '../../shared/log/remarks.js';
import { report } from '../../shared/log/report.js';
import { forgetReturns } from '../../shared/log/returns.js';
import { hasUsers } from '../../shared/mm/refs.js';
import { madeProgress } from '../../shared/sched/progress.js';
import { assertReturnedClean } from '../../shared/sync/workqueue.js';
import { okWith, status, UNSUPPORTED } from '../program/format.js';
import type { DeviceOpName, Op } from '../program/vocabulary.js';
import { addressOfPage, endOf, operandOf, startOf } from './cpu-ops.js';
import { ioctlIndex } from './encode.js';
import { closeDevice, type Process, useMirror } from './process.js';

/** A driver may give up after a timeout or some tries, or decline memory of a kind it does not handle. */
const ALWAYS_LEGAL = [-EBUSY, -EAGAIN, -ETIME, -ETIMEDOUT, -EOPNOTSUPP];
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
};

const driver = (): Required<AnyDriver> => asDriver();

export function isOffered(name: DeviceOpName): boolean {
  const callback = NEEDS[name];
  return name === 'ioctl'
    ? Object.keys(driver().ioctls ?? {}).length > 0
    : !callback || driver()[callback] !== undefined;
}

function returned(callback: string, result: unknown): number {
  assertReturnedClean();
  if (Number.isInteger(result)) return answer(callback, result as number);
  const what = result instanceof Promise ? 'a promise' : String(result);
  return report(
    'api-misuse',
    `${callback} did not return a number`,
    `It must return 0 or a negative errno, not ${what}.`,
  );
}

function access(mirror: BaseMirror, op: Op, touch: Touch, unlockable: boolean): string {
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
    const error =
      touch === Touch.add
        ? returned('faultAtomic', driver().faultAtomic(mirror, start))
        : returned('fault', driver().fault(mirror, { start, end, write, unlockable }));
    if (error >= 0) continue;
    const result = status(error);
    if (touch !== Touch.add && !ALWAYS_LEGAL.includes(error))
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

const ON_MIRROR: Record<Exclude<DeviceOpName, 'evict' | 'close'>, (mirror: BaseMirror, op: Op) => string | number> = {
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
};

/** A run in which the driver did nothing must not pass for a test of it. */
function counted(result: string): string {
  if (result === UNSUPPORTED) return result;
  hit(Path.deviceOpsReached);
  if (!DECLINED.includes(result)) hit(Path.deviceOpsServed);
  return result;
}

export function runDeviceOp(process: Process, op: Op): string {
  const name = op.name as DeviceOpName;
  if (name !== 'close') hit(Path.deviceOpsAsked);
  if (!isOffered(name)) return UNSUPPORTED;
  if (name === 'evict' || name === 'close') {
    if (name === 'evict') driver().evict(deviceById(op.dev));
    else closeDevice(process, op.dev);
    return name === 'evict' ? counted('ok') : 'ok';
  }
  if (op.count === 0) return status(-EINVAL);
  const mirror = useMirror(process, op.dev);
  if (typeof mirror === 'number') return status(mirror);
  const result = ON_MIRROR[name](mirror, op);
  putMirror(mirror);
  return counted(typeof result === 'string' ? result : status(result));
}
