// What each operation becomes on Linux's test_hmm device. The names in capitals are those of assets/export.c.
import { formatOp } from '../../workers/program/format.js';
import {
  ADVICE,
  argumentsOf,
  CPU,
  type CpuOpName,
  type DeviceOpName,
  isStructure,
  MAPPING_KINDS,
  type Op,
  UFFD_FILLS,
} from '../../workers/program/vocabulary.js';

export interface Counterpart {
  /** What is run: the operation itself or its stand-in. Missing where it is left out. */
  op?: Op;
  /** Why that is not just what was asked. */
  gap?: string;
}

/** Devices 2 and 3 of test_hmm have coherent memory, which is another thing. */
const DEVICES = 2;
/** Outside these pages the C program's own code, heap or stack may lie. */
const FREE_PAGES = { first: -(2 ** 32), end: 2 ** 31 };

const NOT_FOR_A_PROCESS = 'a process cannot ask the kernel for this';
const NO_JOBS = 'test_hmm has no buffers or jobs';
const NO_UNBIND = 'test_hmm has no device to unbind';
const NO_PINS = 'test_hmm does not pin pages';

/** null where the operation has a counterpart. Every name is listed, so that a new one cannot be overlooked. */
const CPU_GAPS: Record<CpuOpName, string | null> = {
  mmap: null,
  munmap: null,
  mprotect: null,
  mremap: null,
  'mremap-dontunmap': null,
  madvise: null,
  uffd: null,
  'uffd-fill': null,
  read: null,
  write: null,
  add: null,
  pin: NO_PINS,
  unpin: NO_PINS,
  reclaim: NOT_FOR_A_PROCESS,
  compact: NOT_FOR_A_PROCESS,
  'oom-reap': NOT_FOR_A_PROCESS,
  'fail-alloc': NOT_FOR_A_PROCESS,
  heard: 'test_hmm does not tell what its notifier heard',
  kill: 'a fatal signal would end the whole check',
  'exit-parent': 'the parent reports the results',
  terminate: 'no thread outlives its address space',
};

const DEVICE_GAPS: Record<DeviceOpName, string | null | [standIn: DeviceOpName, why: string]> = {
  read: null,
  'read-unlockable': null,
  write: null,
  'write-unlockable': ['write', 'test_hmm has no lock-dropping write'],
  add: 'test_hmm has no device atomics',
  snapshot: null,
  migrate: null,
  'migrate-huge': ['migrate', 'test_hmm chooses the page size itself'],
  'migrate-back': null,
  bind: NO_JOBS,
  unbind: NO_JOBS,
  'submit-read': ['read', NO_JOBS],
  'submit-write': ['write', NO_JOBS],
  wait: NO_JOBS,
  inherit: 'each process of the check opens the device for itself',
  remove: NO_UNBIND,
  probe: NO_UNBIND,
  evict: null,
  exclusive: null,
  'check-exclusive': null,
  ioctl: "test_hmm does not have the driver's own ioctls",
  close: ['close', "test_hmm also evicts all the device's pages"],
};

const MAP_FLAGS: Record<(typeof MAPPING_KINDS)[number], string | null> = {
  private: 'MAP_PRIVATE | MAP_ANONYMOUS',
  shared: 'MAP_SHARED | MAP_ANONYMOUS',
  hugetlb: 'MAP_PRIVATE | MAP_ANONYMOUS | MAP_HUGETLB',
  'file-private': 'MAP_PRIVATE',
  'file-shared': 'MAP_SHARED',
  io: null,
  mixedmap: null,
};

const PROTECTION_FLAGS = ['PROT_NONE', 'PROT_READ', 'PROT_READ | PROT_WRITE'];

function reasonToLeaveOut(op: Op): string | undefined {
  const firsts = argumentsOf(op).includes('TO') ? [op.page, op.value] : [op.page];
  if (firsts.some((page) => page < FREE_PAGES.first || page + op.count > FREE_PAGES.end))
    return 'the C program itself may lie in these pages';
  if (op.dev >= DEVICES) return 'test_hmm has two devices with private memory';
  if (op.name === 'mmap' && !MAP_FLAGS[MAPPING_KINDS[op.word]]) return "such a mapping is some other driver's to make";
  return undefined;
}

export function counterpartOf(op: Op): Counterpart {
  if (isStructure(op)) return { op };
  const gap =
    reasonToLeaveOut(op) ?? (op.dev === CPU ? CPU_GAPS[op.name as CpuOpName] : DEVICE_GAPS[op.name as DeviceOpName]);
  if (gap === null) return { op };
  if (typeof gap === 'string') return { gap: `"${formatOp(op)}" is left out; ${gap}` };
  const [name, why] = gap;
  return { op: { ...op, name }, gap: `"${formatOp(op)}" runs as a plain ${name}; ${why}` };
}

/** The members of its `struct step`, as C. Those that are zero may be missing. */
export function stepFields(op: Op): Record<string, string | number> {
  const { name, dev, page, count, value, word } = op;
  const action = (dev === CPU ? '' : 'DEV_') + name.toUpperCase().replaceAll('-', '_');
  const fields = { action, dev: Math.max(dev, 0), page, count, value };
  switch (name) {
    case 'mmap':
      return { ...fields, value: PROTECTION_FLAGS[value], flags: MAP_FLAGS[MAPPING_KINDS[word]] as string };
    case 'mprotect':
      return { ...fields, value: PROTECTION_FLAGS[value] };
    case 'mremap-dontunmap':
      return { ...fields, action: 'MREMAP', flags: 'MREMAP_DONTUNMAP' };
    case 'madvise':
      return { ...fields, flags: `MADV_${ADVICE[word].toUpperCase()}` };
    case 'uffd-fill':
      return { ...fields, flags: String(UFFD_FILLS[word] === 'zero') };
    default:
      return fields;
  }
}
