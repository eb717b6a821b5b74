// Splitting and merging VMAs. Needs mmap_lock for write.
import { EINVAL, ENOMEM } from '../base/errno.js';
import { HPAGE_SIZE, isAligned } from '../base/page.js';
import { hit, Path } from '../log/paths.js';
import { coversTable, type Mm, offsetIn, VM_ACCOUNT, VM_HUGETLB, VM_SPECIAL, VM_WRITE, type Vma } from '../mm/types.js';
import {
  cloneVma,
  continues,
  firstVma,
  freeVma,
  hasRoomForVmas,
  link,
  lockRmap,
  markChanged,
  mmOf,
  shareAnon,
  unlink,
  unlockRmap,
} from '../mm/vma.js';
import { invalidateAndSplitPmd } from '../pgtable/huge.js';

/** Makes `address` a boundary between VMAs, if it lies inside one. */
export function splitAt(mm: Mm, address: number): number {
  const vma = firstVma(mm, address, address + 1);
  if (!vma || vma.start === address) return 0;
  if (!hasRoomForVmas(mm)) return -ENOMEM;
  const cutsTable = !isAligned(address, HPAGE_SIZE);
  if (cutsTable && vma.flags & VM_HUGETLB) return -EINVAL;
  hit(Path.vmaSplit);
  const upper = cloneVma(vma, mm, address, vma.end, offsetIn(vma, address));
  upper.stamp = vma.stamp;
  upper.readStamp = vma.readStamp;
  lockRmap(vma);
  if (cutsTable && coversTable(vma, address)) invalidateAndSplitPmd(mm, address);
  unlink(vma);
  vma.end = address;
  link(vma);
  link(upper);
  unlockRmap(vma);
  return 0;
}

/** Linux 6.12 lets a VMA with no anonymous pages join a neighbour that has some, but not the other way round. */
function anonAllowsMerge(changed: Vma, neighbour: Vma): boolean {
  return changed.anon === neighbour.anon || (!changed.anon && !neighbour.anon?.parent);
}

function merge(lower: Vma, upper: Vma): Vma {
  hit(Path.vmaMerge);
  const locked = lower.anon ? lower : upper;
  lockRmap(locked);
  unlink(lower);
  unlink(upper);
  if (!lower.anon) shareAnon(lower, upper);
  lower.end = upper.end;
  lower.stamp = Math.max(lower.stamp, upper.stamp);
  lower.readStamp = Math.max(lower.readStamp, upper.readStamp);
  link(lower);
  unlockRmap(locked);
  freeVma(upper);
  return lower;
}

/** Joins a new or changed VMA with its neighbours where Linux would. Returns what now covers it. */
export function mergeNeighbours(changed: Vma): Vma {
  if (changed.flags & (VM_SPECIAL | VM_HUGETLB)) return changed;
  const mm = mmOf(changed);
  const previous = firstVma(mm, changed.start - 1, changed.start);
  const next = firstVma(mm, changed.end, changed.end + 1);
  const left = previous !== null && continues(previous, changed, 0) && anonAllowsMerge(changed, previous);
  let right = next !== null && continues(changed, next, 0) && anonAllowsMerge(changed, next);
  if (left && next && previous.anon && next.anon && previous.anon !== next.anon) right = false;
  const vma = left ? merge(previous, changed) : changed;
  return right ? merge(vma, next as Vma) : vma;
}

/** Gives the part of `vma` in the range new flags. `apply` runs on that part before it merges with its neighbours. */
export function changeFlags(vma: Vma, start: number, end: number, flags: number, apply?: (part: Vma) => void): number {
  if (flags === vma.flags) return 0;
  const mm = mmOf(vma);
  const error = splitAt(mm, start) || splitAt(mm, end);
  if (error) return error;
  const part = firstVma(mm, start, end) as Vma;
  const { readStamp } = part;
  const readsAsBefore = ((part.flags ^ flags) & ~(VM_WRITE | VM_ACCOUNT)) === 0;
  part.flags = flags;
  markChanged(part);
  if (readsAsBefore) part.readStamp = readStamp;
  apply?.(part);
  mergeNeighbours(part);
  return 0;
}
