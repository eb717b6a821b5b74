// What a thread of the process, or the kernel around it, can do.
import { cpu } from '../../shared/actor/cpu.js';
import { excuseCount } from '../../shared/actor/excuses.js';
import { EFAULT, EINTR, ENOMEM, ESRCH } from '../../shared/base/errno.js';
import { PAGE_SIZE, PROGRAM_BASE } from '../../shared/base/page.js';
import { checkFailure } from '../../shared/check/failures.js';
import { accessed, cpuAccess } from '../../shared/fault/access.js';
import { pinPages } from '../../shared/fault/gup.js';
import { VM_FAULT_OOM, VM_FAULT_RETRY, VM_FAULT_SIGBUS } from '../../shared/fault/vm-fault.js';
import { Touch } from '../../shared/frames/values.js';
import {
  type Mm,
  VM_HUGETLB,
  VM_IO,
  VM_MIXEDMAP,
  VM_PFNMAP,
  VM_READ,
  VM_SHARED,
  VM_WRITE,
} from '../../shared/mm/types.js';
import { compact } from '../../shared/reclaim/migrate.js';
import { oomReap } from '../../shared/reclaim/oom.js';
import { reclaim } from '../../shared/reclaim/reclaim.js';
import { madeProgress } from '../../shared/sched/progress.js';
import { cpuRelax } from '../../shared/sync/time.js';
import { madvise } from '../../shared/syscalls/madvise.js';
import { mmap, munmap } from '../../shared/syscalls/mmap.js';
import { mprotect } from '../../shared/syscalls/mprotect.js';
import { mremap } from '../../shared/syscalls/mremap.js';
import { registerUserfaults } from '../../shared/syscalls/uffd-register.js';
import { okWith, status } from '../program/format.js';
import { ADVICE, type CpuOpName, MAPPING_KINDS, type Op, UFFD_FILLS } from '../program/vocabulary.js';
import { type Listener, takeHeard } from './listener.js';
import { killForMemory, signalOthers } from './oom-victim.js';
import { asSystemCall, keepPins, leaveSystem, type Process, programFile, terminate, unpinAll } from './process.js';
import { fillWithZero, startUffdHandler } from './uffd-handler.js';

export const addressOfPage = (page: number): number => PROGRAM_BASE + page * PAGE_SIZE;
export const startOf = (op: Op): number => addressOfPage(op.page);
export const endOf = (op: Op): number => addressOfPage(op.page + op.count);

/** A write gives the pages V, V+1 and so on; an add gives each the same. */
export const operandOf = (op: Op, touch: Touch, index: number): number =>
  touch === Touch.store ? op.value + index : op.value;

const ACCESS_FLAGS = [0, VM_READ, VM_READ | VM_WRITE];
const KIND_FLAGS: Record<(typeof MAPPING_KINDS)[number], number> = {
  private: 0,
  shared: VM_SHARED,
  hugetlb: VM_HUGETLB,
  'file-private': 0,
  'file-shared': VM_SHARED,
  io: VM_SHARED | VM_IO | VM_PFNMAP,
  mixedmap: VM_MIXEDMAP,
};

function describeFault(fault: number, page: number): string {
  if (fault & (VM_FAULT_RETRY | VM_FAULT_OOM)) return status(fault & VM_FAULT_OOM ? -ENOMEM : -EINTR);
  return `${fault & VM_FAULT_SIGBUS ? 'SIGBUS' : 'SIGSEGV'} ${page}`;
}

function access(mm: Mm, op: Op, touch: Touch): string {
  const [stamp, excuses] = [mm.layoutStamp, excuseCount()];
  const values: number[] = [];
  for (let i = 0; i < op.count; i++) {
    const start = addressOfPage(op.page + i);
    const fault = cpuAccess(mm, start, touch, operandOf(op, touch, i));
    if (fault !== 0) {
      const result = describeFault(fault, op.page + i);
      checkFailure(mm, {
        who: 'CPU',
        start,
        end: start + PAGE_SIZE,
        write: touch !== Touch.load,
        stamp,
        excuses,
        result,
      });
      return result;
    }
    if (touch === Touch.load) values.push(accessed.value >>> 0);
    madeProgress();
  }
  return okWith(values);
}

function map(mm: Mm, op: Op): number {
  const kind = MAPPING_KINDS[op.word];
  const file = kind.startsWith('file-') ? programFile() : null;
  return mmap(
    mm,
    startOf(op),
    endOf(op),
    ACCESS_FLAGS[op.value] | KIND_FLAGS[kind],
    file,
    file ? op.page * PAGE_SIZE : 0,
  );
}

function pin(mm: Mm, op: Op, process: Process): number {
  const pages: number[] = [];
  mm.mmapLock.downRead();
  const pinned = op.count === 0 ? 0 : pinPages(mm, startOf(op), endOf(op), pages);
  mm.mmapLock.upRead();
  return keepPins(process, pages) || (pinned < 0 ? pinned : pinned < op.count ? -EFAULT : 0);
}

function killOthers(): void {
  cpuRelax();
  signalOthers(null);
}

function reap(mm: Mm, _op: Op, process: Process): number {
  killForMemory(process);
  return oomReap(mm);
}

type Handler = (process: Process, op: Op) => string;

/** For an operation that needs the address space. It returns its result, or an errno. */
function inProcess(run: (mm: Mm, op: Op, process: Process) => string | number): Handler {
  return (process, op) => {
    const result = asSystemCall(process, (mm) => run(mm, op, process));
    return typeof result === 'string' ? result : status(result);
  };
}

function alwaysOk(run: (process: Process, op: Op) => unknown): Handler {
  return (process, op) => {
    run(process, op);
    return 'ok';
  };
}

export const CPU_HANDLERS: Record<CpuOpName, Handler> = {
  mmap: inProcess(map),
  munmap: inProcess((mm, op) => munmap(mm, startOf(op), endOf(op))),
  mprotect: inProcess((mm, op) => mprotect(mm, startOf(op), endOf(op), ACCESS_FLAGS[op.value])),
  mremap: inProcess((mm, op) => mremap(mm, startOf(op), endOf(op), addressOfPage(op.value))),
  'mremap-dontunmap': inProcess((mm, op) => mremap(mm, startOf(op), endOf(op), addressOfPage(op.value), true)),
  madvise: inProcess((mm, op) => madvise(mm, startOf(op), endOf(op), ADVICE[op.word])),
  uffd: inProcess((mm, op) => {
    startUffdHandler();
    return registerUserfaults(mm, startOf(op), endOf(op));
  }),
  'uffd-fill': alwaysOk((_, op) => fillWithZero(UFFD_FILLS[op.word] === 'zero')),
  read: inProcess((mm, op) => access(mm, op, Touch.load)),
  write: inProcess((mm, op) => access(mm, op, Touch.store)),
  add: inProcess((mm, op) => access(mm, op, Touch.add)),
  pin: inProcess(pin),
  heard: ({ listener }, op) => okWith(takeHeard(listener as Listener, startOf(op), endOf(op))),
  unpin: alwaysOk(unpinAll),
  reclaim: alwaysOk((_, op) => reclaim(op.count)),
  compact: alwaysOk((_, op) => compact(op.count)),
  'oom-reap': inProcess(reap),
  kill: alwaysOk(killOthers),
  terminate: alwaysOk(terminate),
  'exit-parent': ({ parent }) => (parent ? (leaveSystem(parent), 'ok') : status(-ESRCH)),
  'fail-alloc': alwaysOk((_, op) => (cpu.failAllocation = op.count)),
};
