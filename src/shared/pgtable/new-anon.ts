// Mapping anonymous pages that nobody else has seen.
import * as atomic from '../actor/atomic.js';
import { i32 } from '../arena/arena.js';
import { Dirty, Frame, frameAt, setMapping } from '../frames/frame.js';
import { makePte, Pte } from '../frames/pte.js';
import { type AnonVma, offsetIn, VM_READ, VM_WRITE, type Vma } from '../mm/types.js';
import { setPte } from './page-table.js';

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
  i32[at + Frame.dirty] = Dirty.entry;
  setMapping(head, (vma.anon as AnonVma).$ref, offsetIn(vma, address));
}

/** For an inherited folio that only this VMA still maps: its walks need no longer visit the rest of the family. */
export function claimAnon(vma: Vma, head: number): void {
  i32[frameAt(head) + Frame.mapping] = (vma.anon as AnonVma).$ref;
}

/** Needs the table's lock. */
export function installAnon(vma: Vma, address: number, leaf: number, entry: number, page: number): void {
  adoptAnon(vma, address, page);
  setPte(leaf, entry, makePte(page, ownedBits(vma) | Pte.anonExclusive));
}
