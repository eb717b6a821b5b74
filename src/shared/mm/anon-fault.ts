import { hit, Path } from '../check/paths.js';
import { i32 } from '../memory/arena.js';
import * as atomic from '../memory/atomic.js';
import { spinUnlockAt } from '../sync/spinlock.js';
import { prepareAnon } from './anon-vma.js';
import { putPage } from './folio.js';
import { Frame, frameAt, Pfn, setMapping } from './frame.js';
import { allocateUserPage } from './page-alloc.js';
import { setPte } from './page-table.js';
import { makePte, Pte } from './pte.js';
import { type AnonVma, offsetIn, VM_READ, VM_UFFD_MISSING, VM_WRITE, type Vma } from './types.js';
import { handleUserfault } from './userfaultfd.js';
import { type Fault, FAULT_FLAG_WRITE, lockIfEmpty, VM_FAULT_OOM } from './vm-fault.js';

/** The bits of a present entry for a page that this mapping may write to if the VMA allows. */
export function ownedBits(vma: Vma): number {
  const { flags } = vma;
  return Pte.present | (flags & VM_WRITE ? Pte.write : flags & VM_READ ? 0 : Pte.protNone);
}

/** Makes a folio that nobody else has seen an anonymous one at `address`. Its one reference becomes the mappings'. */
export function adoptAnon(vma: Vma, address: number, head: number): void {
  const at = frameAt(head);
  i32[at + Frame.mapcount] = i32[at + Frame.pages];
  if (i32[at + Frame.pages] > 1) atomic.add(at + Frame.refs, i32[at + Frame.pages] - 1);
  i32[at + Frame.dirty] = 1;
  setMapping(head, (vma.anon as AnonVma).$ref, offsetIn(vma, address));
}

/** Needs the table's lock. */
export function installAnon(vma: Vma, address: number, leaf: number, entry: number, page: number): void {
  adoptAnon(vma, address, page);
  setPte(leaf, entry, makePte(page, ownedBits(vma) | Pte.anonExclusive));
}

export function anonymousFault(fault: Fault): number {
  const { vma, address, leaf, entry } = fault;
  const write = (fault.flags & FAULT_FLAG_WRITE) !== 0;
  if (write) prepareAnon(vma);
  if (vma.flags & VM_UFFD_MISSING) return handleUserfault(fault);
  const page = write ? allocateUserPage(0) : Pfn.zero;
  if (page === 0) return VM_FAULT_OOM;
  if (!lockIfEmpty(fault)) {
    putPage(page);
    return 0;
  }
  hit(write ? Path.anonymousFault : Path.zeroPage);
  if (write) installAnon(vma, address, leaf, entry, page);
  else setPte(leaf, entry, makePte(page, Pte.present));
  spinUnlockAt(leaf);
  return 0;
}
