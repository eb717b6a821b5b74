// Sends a page fault to its handler. A handler that finds the entry changed returns 0, and the access tries again.
import { cpu } from '../actor/cpu.js';
import { excuse } from '../actor/excuses.js';
import { charge, Price, VIRTUAL } from '../actor/virtual-clock.js';
import { i32 } from '../arena/arena.js';
import { markEntryDirty } from '../frames/folio.js';
import { Pfn } from '../frames/frame.js';
import { kindOf, makePte, pageOf, Pte } from '../frames/pte.js';
import { ensureLeaf, entryAt, Shape, shapeOf } from '../frames/tables.js';
import { Ev } from '../log/events.js';
import { hit, Path } from '../log/paths.js';
import { note } from '../log/trace.js';
import { VM_HUGETLB, VM_PFNMAP, VM_WRITE, type Vma } from '../mm/types.js';
import { mmOf } from '../mm/vma.js';
import { waitForMigration } from '../pgtable/migration-entries.js';
import { lockIfSame, populate, readPte, setPte } from '../pgtable/page-table.js';
import { madeBoundedProgress } from '../sched/progress.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';
import { anonymousFault } from './anon-fault.js';
import { writeProtectFault } from './cow.js';
import { devicePrivateFault } from './device-fault.js';
import { exclusiveFault } from './exclusive-fault.js';
import { fileFault } from './file-fault.js';
import { hugeFileFault } from './huge-file-fault.js';
import { hugetlbFault } from './hugetlb.js';
import { swapFault } from './swap-fault.js';
import { hugeAnonymousFault, reuseOrSplitHuge } from './thp-fault.js';
import {
  type Fault,
  FAULT_FLAG_UNSHARE,
  FAULT_FLAG_WRITE,
  isReaped,
  VM_FAULT_COMPLETED,
  VM_FAULT_FALLBACK,
  VM_FAULT_OOM,
  VM_FAULT_RETRY,
  VM_FAULT_SIGBUS,
} from './vm-fault.js';

function ioFault({ vma, leaf, entry }: Fault): number {
  if (!lockIfSame(leaf, entry, 0)) return 0;
  setPte(leaf, entry, makePte(Pfn.io, Pte.present | (vma.flags & VM_WRITE ? Pte.write : 0)));
  spinUnlockAt(leaf);
  return 0;
}

/** The entry allows the write already, and the fault only dirties it. */
function needlessWriteFault({ leaf, entry, pte }: Fault): number {
  if (!lockIfSame(leaf, entry, pte)) return 0;
  markEntryDirty(pageOf(pte));
  spinUnlockAt(leaf);
  return 0;
}

function dispatch(fault: Fault): number {
  const { vma, leaf, entry } = fault;
  if (vma.flags & VM_HUGETLB) return hugetlbFault(fault);
  if (isReaped(vma) && lockIfSame(leaf, entry, 0)) {
    spinUnlockAt(leaf);
    excuse();
    return VM_FAULT_SIGBUS;
  }
  if (shapeOf(leaf) === Shape.vacant) {
    const result = vma.file ? hugeFileFault(fault) : hugeAnonymousFault(fault);
    if (result !== VM_FAULT_FALLBACK) return result;
    spinLockAt(leaf);
    populate(leaf);
    spinUnlockAt(leaf);
  }
  // The shape comes first: an ordinary table stays one while mmap_lock is held, but a huge one may vanish.
  const huge = shapeOf(leaf) !== Shape.ptes;
  fault.pte = readPte(entry, fault.address);
  switch (kindOf(fault.pte)) {
    case Pte.none:
      if (huge) return 0;
      return vma.flags & VM_PFNMAP ? ioFault(fault) : vma.file ? fileFault(fault) : anonymousFault(fault);
    case Pte.present:
      if (!(fault.flags & (FAULT_FLAG_WRITE | FAULT_FLAG_UNSHARE))) return 0;
      if (fault.pte & Pte.write) return fault.flags & FAULT_FLAG_WRITE ? needlessWriteFault(fault) : 0;
      if (huge && reuseOrSplitHuge(fault)) return 0;
      fault.pte = i32[entry];
      return kindOf(fault.pte) === Pte.present && !(fault.pte & Pte.write) ? writeProtectFault(fault) : 0;
    case Pte.swap:
      return swapFault(fault);
    case Pte.migration:
      waitForMigration(leaf, entry);
      return 0;
    case Pte.devicePrivate:
      return devicePrivateFault(fault);
    default:
      return exclusiveFault(fault);
  }
}

/**
 * Needs mmap_lock, and a VMA that allows the access. Returns VM_FAULT bits.
 * @opaque
 */
export function handleFault(vma: Vma, address: number, flags: number): number {
  if (VIRTUAL) charge(Price.fault);
  const mm = mmOf(vma);
  const leaf = ensureLeaf(mm.root, address, mm.$ref);
  if (leaf !== 0) return dispatch({ vma, address, flags, leaf, entry: entryAt(leaf, address), pte: 0 });
  excuse();
  return VM_FAULT_OOM;
}

/**
 * A fault on a driver's behalf, where a dropped lock is worth noting.
 * @opaque
 */
export function handleRemoteFault(vma: Vma, address: number, flags: number): number {
  // Starting over after each lock drop is quadratic, but no livelock while each start gets further.
  if (address > cpu.furthestFault) {
    cpu.furthestFault = address;
    madeBoundedProgress();
  }
  const result = handleFault(vma, address, flags);
  if (result & (VM_FAULT_RETRY | VM_FAULT_COMPLETED)) {
    hit(Path.lockDrop);
    note(Ev.lockDrop, 0, address);
  }
  return result;
}
