// The one set of operations that programs, stress, hunts and replays all use.

export const PROTECTIONS = ['none', 'r', 'rw'] as const;
export const MAPPING_KINDS = ['private', 'shared', 'hugetlb', 'file-private', 'file-shared', 'io', 'mixedmap'] as const;
export const ADVICE = ['dontneed', 'pageout', 'hugepage', 'collapse', 'free'] as const;
export const UFFD_FILLS = ['copy', 'zero'] as const;

/** How each argument is written, and where in an Op it goes. */
export const ARGUMENTS = {
  P: { field: 'page' },
  /** A count of pages that are visited one by one. */
  N: { field: 'count' },
  /** A count of pages that may be vast. */
  SIZE: { field: 'count' },
  V: { field: 'value' },
  TO: { field: 'value' },
  PROT: { field: 'value', words: PROTECTIONS },
  KIND: { field: 'word', words: MAPPING_KINDS },
  ADVICE: { field: 'word', words: ADVICE },
  FILL: { field: 'word', words: UFFD_FILLS },
  NAME: { field: 'ioctl' },
} as const;

export type Argument = keyof typeof ARGUMENTS;

export const STRUCTURE_OPS = ['fork', 'exit', 'thread', 'join'] as const;

export const CPU_OPS = {
  mmap: ['P', 'SIZE', 'PROT', 'KIND'],
  munmap: ['P', 'SIZE'],
  mprotect: ['P', 'SIZE', 'PROT'],
  mremap: ['P', 'SIZE', 'TO'],
  'mremap-dontunmap': ['P', 'SIZE', 'TO'],
  madvise: ['P', 'SIZE', 'ADVICE'],
  uffd: ['P', 'SIZE'],
  'uffd-fill': ['FILL'],
  read: ['P', 'N'],
  write: ['P', 'N', 'V'],
  add: ['P', 'N', 'V'],
  pin: ['P', 'N'],
  unpin: [],
  reclaim: ['N'],
  compact: ['N'],
  'oom-reap': [],
  kill: [],
  terminate: [],
  'fail-alloc': ['N'],
  heard: ['P', 'N'],
  'exit-parent': [],
} as const satisfies Record<string, readonly Argument[]>;

export const DEVICE_OPS = {
  read: ['P', 'N'],
  'read-unlockable': ['P', 'N'],
  write: ['P', 'N', 'V'],
  'write-unlockable': ['P', 'N', 'V'],
  add: ['P', 'N', 'V'],
  snapshot: ['P', 'N'],
  migrate: ['P', 'N'],
  'migrate-huge': ['P', 'N'],
  'migrate-back': ['P', 'N'],
  evict: [],
  exclusive: ['P', 'N'],
  'check-exclusive': ['P', 'N'],
  ioctl: ['NAME', 'P', 'N'],
  close: [],
  bind: ['P', 'N', 'PROT'],
  unbind: ['P', 'N'],
  'submit-read': ['P', 'N'],
  'submit-write': ['P', 'N', 'V'],
  wait: [],
  inherit: [],
  remove: [],
  probe: [],
} as const satisfies Record<string, readonly Argument[]>;

export type CpuOpName = keyof typeof CPU_OPS;
export type DeviceOpName = keyof typeof DEVICE_OPS;
export type StructureName = (typeof STRUCTURE_OPS)[number];
export type OpName = CpuOpName | DeviceOpName | StructureName;

export const CPU = -1;

export interface Op {
  name: OpName;
  /** The device, or CPU. */
  dev: number;
  page: number;
  count: number;
  value: number;
  /** The index of its KIND, ADVICE or FILL. */
  word: number;
  ioctl: string;
}

export interface Program {
  name: string;
  ops: Op[];
}

export function makeOp(
  name: OpName,
  dev: number = CPU,
  page: number = 0,
  count: number = 0,
  value: number = 0,
  word: number = 0,
): Op {
  return { name, dev, page, count, value, word, ioctl: '' };
}

export function isStructure({ name }: Op): boolean {
  return name === 'fork' || name === 'exit' || name === 'thread' || name === 'join';
}

export function argumentsOf(op: Pick<Op, 'name' | 'dev'>): readonly Argument[] {
  return (op.dev === CPU ? CPU_OPS[op.name as CpuOpName] : DEVICE_OPS[op.name as DeviceOpName]) ?? [];
}

/** The index of the `exit` that closes a fork, or of the `thread` or `join` that ends a thread's block. */
export function blockEnd(ops: readonly Op[], opener: number): number {
  let index = opener + 1;
  for (let depth = 0; index < ops.length; index++) {
    const { name } = ops[index];
    if (name === 'fork') depth++;
    else if (
      name === 'exit'
        ? depth-- === 0
        : depth === 0 && ops[opener].name === 'thread' && (name === 'thread' || name === 'join')
    )
      break;
  }
  return index;
}

export function countOps({ ops }: Program): number {
  return ops.filter((op) => !isStructure(op)).length;
}

/** The most threads that run at once. */
export function countThreads({ ops }: Program): number {
  let most = 1;
  let current = 0;
  for (const { name } of ops) {
    if (name === 'thread') most = Math.max(most, ++current);
    else if (name === 'join') current = 0;
  }
  return most;
}

/** The threads that a run will need at least: one for each block, and the userfaultfd handler's. */
export function countActors(programs: readonly Program[]): number {
  const handlers = ({ ops }: Program): number => Number(ops.some(({ name }) => name === 'uffd'));
  return programs.reduce((most, program) => Math.max(most, countThreads(program) + handlers(program)), 1);
}

export function countDevices({ ops }: Program): number {
  return ops.reduce((most, { dev }) => Math.max(most, dev + 1), 0);
}
