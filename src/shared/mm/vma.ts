// Finding, making and linking VMAs. Changes need mmap_lock held for write.
import { cpu } from '../actor/cpu.js';
import { i32, staticWords } from '../arena/arena.js';
import { Actor } from '../base/layout.js';
import { firstOwner, type IntervalNode, type IntervalTree, ownersIn } from '../memory/interval-tree.js';
import { addressOf } from '../memory/layouts.js';
import { allocate, heapIsLow, release } from '../memory/slab.js';
import { deref } from '../memory/views.js';
import { getAnonVma, putAnonVma, rootOf } from './anon-vma.js';
import { getFile, putFile } from './page-cache.js';
import { type AnonVma, type Mm, offsetIn, Vma } from './types.js';

export const MAX_MAP_COUNT = 65530;

/** Leaves room after each VMA for a chain of forks. */
const ORDER_STEP = 64;
const links = staticWords(1);

/** The first VMA that overlaps the range. */
export function firstVma(mm: Mm, start: number, end: number): Vma | null {
  return firstOwner<Vma>(mm.vmas, start, end);
}

export function vmasIn(mm: Mm, start: number, end: number): Vma[] {
  return ownersIn<Vma>(mm.vmas, start, end);
}

/** @opaque */
export function vmaAt(mm: Mm, address: number): Vma | null {
  const cached = i32[cpu.at + Actor.vmaCache];
  // Any unlinking changes the stamp, so a VMA cached under the same one is still in this mm's tree.
  if (
    cached !== 0 &&
    i32[cpu.at + Actor.vmaCacheMm] === mm.$ref &&
    i32[cpu.at + Actor.vmaCacheStamp] === mm.layoutStamp
  ) {
    const vma = deref<Vma>(cached);
    if (i32[addressOf(cached)] === cached && vma.start <= address && address < vma.end) return vma;
  }
  const vma = firstVma(mm, address, address + 1);
  if (vma) {
    i32[cpu.at + Actor.vmaCache] = vma.$ref;
    i32[cpu.at + Actor.vmaCacheMm] = mm.$ref;
    i32[cpu.at + Actor.vmaCacheStamp] = mm.layoutStamp;
  }
  return vma;
}

export function mmOf(vma: Vma): Mm {
  return vma.mm as Mm;
}

export function hasRoomForVmas(mm: Mm): boolean {
  return mm.vmas.size + 2 < MAX_MAP_COUNT && !heapIsLow();
}

const familyOf = ({ anon }: Vma): AnonVma | null => anon && rootOf(anon);

/** Keeps reverse-map walks away from the VMA and from those that share its pages. */
export function lockRmap(vma: Vma): void {
  vma.file?.rwsem.downWrite();
  familyOf(vma)?.rwsem.downWrite();
}

export function unlockRmap(vma: Vma): void {
  familyOf(vma)?.rwsem.upWrite();
  vma.file?.rwsem.upWrite();
}

export function insertNode(tree: IntervalTree, node: IntervalNode, start: number, length: number): void {
  node.start = start;
  node.end = start + length;
  tree.insert(node);
}

/** Needs lockRmap. */
export function link(vma: Vma): void {
  const { start, offset, anon, file } = vma;
  const length = vma.end - start;
  vma.anonOrder = vma.fileOrder = Atomics.add(i32, links, ORDER_STEP);
  insertNode(mmOf(vma).vmas, vma.node, start, length);
  if (anon) insertNode(rootOf(anon).vmas, vma.anonNode, offset, length);
  if (file) insertNode(file.vmas, vma.fileNode, offset, length);
}

export function detach(vma: Vma): void {
  const mm = mmOf(vma);
  mm.vmas.remove(vma.node);
  mm.layoutStamp++;
}

/** Needs lockRmap. */
export function unlink(vma: Vma): void {
  if (vma.node.linked) detach(vma);
  familyOf(vma)?.vmas.remove(vma.anonNode);
  vma.file?.vmas.remove(vma.fileNode);
}

export function markChanged(vma: Vma): void {
  vma.readStamp = vma.stamp = ++mmOf(vma).layoutStamp;
}

export function newVma(mm: Mm, start: number, end: number, offset: number, flags: number): Vma {
  const vma = allocate(Vma);
  vma.mm = mm;
  vma.start = start;
  vma.end = end;
  vma.offset = offset;
  vma.flags = flags;
  markChanged(vma);
  return vma;
}

export function shareAnon(vma: Vma, model: Vma): void {
  vma.anon = model.anon && getAnonVma(model.anon);
}

/** An unlinked VMA over the same memory as `model`. */
export function cloneVma(model: Vma, mm: Mm, start: number, end: number, offset: number): Vma {
  const vma = newVma(mm, start, end, offset, model.flags);
  vma.file = model.file && getFile(model.file);
  shareAnon(vma, model);
  return vma;
}

export function insertVma(vma: Vma): void {
  lockRmap(vma);
  link(vma);
  unlockRmap(vma);
}

export function freeVma(vma: Vma): void {
  const { anon, file } = vma;
  release(vma);
  if (anon) putAnonVma(anon);
  if (file) putFile(file);
}

export function destroyVma(vma: Vma): void {
  lockRmap(vma);
  unlink(vma);
  unlockRmap(vma);
  freeVma(vma);
}

/** Whether `upper` carries on where `lower` ends, but for the flags in `ignored`. */
export function continues(lower: Vma, upper: Vma, ignored: number): boolean {
  return (
    ((lower.flags ^ upper.flags) & ~ignored) === 0 &&
    lower.file === upper.file &&
    offsetIn(lower, upper.start) === upper.offset
  );
}

/** Calls `visit` on each mapped piece of the range until it fails. It may split and merge. */
export function forEachPiece(
  mm: Mm,
  start: number,
  end: number,
  visit: (vma: Vma, start: number, end: number) => number,
): number {
  for (let address = start; address < end;) {
    const vma = firstVma(mm, address, end);
    if (!vma) break;
    const from = Math.max(address, vma.start);
    address = Math.min(end, vma.end);
    const error = visit(vma, from, address);
    if (error) return error;
  }
  return 0;
}

/** Where the first hole in the range starts, or `end`. */
export function mappedUpTo(mm: Mm, start: number, end: number): number {
  let address = start;
  for (let vma: Vma | null; address < end && (vma = vmaAt(mm, address));) address = vma.end;
  return Math.min(address, end);
}
