// A simulated process: its address space, the devices it has open, and the pages it has pinned.
import * as atomic from '../../shared/actor/atomic.js';
import { cpu, settings } from '../../shared/actor/cpu.js';
import { rawLock, rawUnlock } from '../../shared/actor/raw-lock.js';
import { i32, staticWords } from '../../shared/arena/arena.js';
import { EBADF, EBUSY, ENODEV, ENOMEM, ESRCH } from '../../shared/base/errno.js';
import { Path } from '../../shared/base/path-names.js';
import { MAX_GPUS } from '../../shared/base/settings.js';
import { getDevice, putDevice } from '../../shared/device/devices.js';
import { unpinPage } from '../../shared/fault/gup.js';
import { type BaseMirror, getMirror, openMirror, putMirror } from '../../shared/framework/mirror.js';
import { getProcessState, type ProcessState, putProcessState } from '../../shared/framework/task.js';
import { driverTypes } from '../../shared/framework/types.js';
import { hit } from '../../shared/log/paths.js';
import { allocate, release } from '../../shared/memory/slab.js';
import { coreStruct, int, ref, words } from '../../shared/memory/struct.js';
import { deref, derefOrNull } from '../../shared/memory/views.js';
import { createFile, putFile } from '../../shared/mm/page-cache.js';
import { mmdrop, mmgetNotZero, mmgrab } from '../../shared/mm/refs.js';
import type { File, Mm } from '../../shared/mm/types.js';
import { drainWork } from '../../shared/sync/kworkers.js';
import { createMm, mmput } from '../../shared/syscalls/lifetime.js';
import { type Listener, startListening, stopListening } from './listener.js';
import { awaitVictims, forgetVictim } from './oom-victim.js';
import { sweepSubmissions } from './submissions.js';
import { stopUffdHandler } from './uffd-handler.js';

const MAX_PINS = 1024;

export class Process extends coreStruct('process', {
  mm: ref<Mm>(),
  pid: int,
  /** It lasts until its child's block has ended, even if it has exited. */
  parent: ref<Process>(),
  state: ref<ProcessState>(),
  /** Set once the process has given up its own reference to the address space. */
  terminated: words(1),
  /** By the OOM killer. */
  killed: words(1),
  nextVictim: ref<Process>(),
  /** Only in a program that asks what was heard, so that no other pays for it. */
  listener: ref<Listener>(),
  lock: words(1),
  // Guarded by `lock`.
  mirrors: words(MAX_GPUS),
  pinCount: int,
  pins: words(MAX_PINS),
}) {}

const tmpfsFile = staticWords(2);
const lastPid = tmpfsFile + 1;

/** The one file that all of a program's file mappings share. */
export function programFile(): File {
  return deref<File>(i32[tmpfsFile]);
}

export function mmOfProcess(process: Process): Mm {
  return process.mm as Mm;
}

/** Takes over the caller's reference to the mm. */
export function createProcess(mm: Mm, listens: boolean): Process {
  const process = allocate(Process);
  mmgrab(mm);
  process.mm = mm;
  process.pid = atomic.add(lastPid, 1) + 1;
  if (driverTypes.process) process.state = getProcessState(allocate(driverTypes.process));
  if (listens) process.listener = startListening(mm);
  return process;
}

/** A reference for the length of one operation by a thread of the process; false once it has terminated. */
export function enterProcess(process: Process): boolean {
  return atomic.load(process.terminated) === 0 && mmgetNotZero(mmOfProcess(process));
}

/** Runs `body` as a thread of the process that is in a system call; or gives -ESRCH. */
export function asSystemCall<T>(process: Process, body: (mm: Mm) => T): T | number {
  if (!enterProcess(process)) return -ESRCH;
  const [mm, outer] = [mmOfProcess(process), cpu.mm];
  cpu.mm = mm.$ref;
  const result = body(mm);
  cpu.mm = outer;
  mmput(mm);
  return result;
}

export function terminate(process: Process): void {
  if (atomic.exchange(process.terminated, 1) === 0) mmput(mmOfProcess(process));
}

/** Puts `fresh` in the device's slot if that is empty, and returns what the slot holds, with a reference. */
function shareSlot(process: Process, dev: number, fresh: BaseMirror | null): BaseMirror | null {
  rawLock(process.lock);
  const mirror = derefOrNull<BaseMirror>((i32[process.mirrors + dev] ||= fresh?.$ref ?? 0));
  if (mirror) getMirror(mirror);
  rawUnlock(process.lock);
  return mirror;
}

/**
 * The process's mirror on the device, opened if need be, for the caller to put; or a negative errno.
 * @opaque
 */
export function useMirror(process: Process, dev: number): BaseMirror | number {
  const open = shareSlot(process, dev, null);
  if (open) return open;
  return asSystemCall(process, (mm) => {
    const device = getDevice(dev);
    if (!device) return -ENODEV;
    const fresh = openMirror(driverTypes.mirror, mm, device, process.state);
    putDevice(device);
    const mirror = typeof fresh === 'number' ? fresh : (shareSlot(process, dev, fresh) as BaseMirror);
    if (mirror !== fresh) putMirror(fresh as BaseMirror);
    return mirror;
  });
}

/** Makes a child use the file that its parent has open on the device. Returns 0, -EBADF, or -EBUSY if it has its own. */
export function inheritDevice(child: Process, dev: number): number {
  const inherited = child.parent && shareSlot(child.parent, dev, null);
  if (!inherited) return -EBADF;
  hit(Path.fileInherited);
  rawLock(child.lock);
  const isVacant = i32[child.mirrors + dev] === 0;
  if (isVacant) i32[child.mirrors + dev] = inherited.$ref;
  rawUnlock(child.lock);
  if (!isVacant) putMirror(inherited);
  return isVacant ? 0 : -EBUSY;
}

export function closeDevice(process: Process, dev: number): void {
  rawLock(process.lock);
  const mirror = derefOrNull<BaseMirror>(i32[process.mirrors + dev]);
  i32[process.mirrors + dev] = 0;
  rawUnlock(process.lock);
  if (mirror) putMirror(mirror);
}

/** Keeps the pins until `unpinAll`, or drops them and fails if there are too many. */
export function keepPins(process: Process, pages: number[]): number {
  rawLock(process.lock);
  const fits = process.pinCount + pages.length <= MAX_PINS;
  if (fits) {
    i32.set(pages, process.pins + process.pinCount);
    process.pinCount += pages.length;
  }
  rawUnlock(process.lock);
  if (!fits) pages.forEach((page) => unpinPage(page));
  return fits ? 0 : -ENOMEM;
}

export function unpinAll(process: Process): void {
  rawLock(process.lock);
  const pages = i32.slice(process.pins, process.pins + process.pinCount);
  process.pinCount = 0;
  rawUnlock(process.lock);
  pages.forEach((page) => unpinPage(page));
}

/** Once the address space has gone, nothing could tell whether a job had reason to fail. */
function judgeEndedJobs(process: Process): void {
  for (let dev = 0; dev < settings.gpus; dev++) {
    const mirror = shareSlot(process, dev, null);
    if (mirror?.$submissions) sweepSubmissions(mirror, false);
    if (mirror) putMirror(mirror);
  }
}

/** In the kernel's order: the address space goes first, under devices that are still open. */
export function leaveSystem(process: Process): void {
  const { pid } = cpu;
  cpu.pid = process.pid;
  unpinAll(process);
  judgeEndedJobs(process);
  terminate(process);
  for (let dev = 0; dev < settings.gpus; dev++) closeDevice(process, dev);
  cpu.pid = pid;
}

export function exitProcess(process: Process): void {
  leaveSystem(process);
  putProcessState(process.state);
  forgetVictim(process);
  if (process.listener) stopListening(process.listener);
  mmdrop(mmOfProcess(process));
  release(process);
}

/** Runs `body` in the machine's first process, and leaves nothing of it behind. */
export function withFirstProcess(body: (process: Process) => void, listens: boolean = false): void {
  i32[tmpfsFile] = (createFile(true) as File).$ref;
  const process = createProcess(createMm() as Mm, listens);
  body(process);
  exitProcess(process);
  cpu.pid = 0;
  stopUffdHandler();
  awaitVictims();
  drainWork();
  putFile(programFile());
}
