import { putPage } from '../frames/folio.js';
import { Pfn } from '../frames/frame.js';
import { makePte, Pte } from '../frames/pte.js';
import { hit, Path } from '../log/paths.js';
import { prepareAnon } from '../mm/anon-prepare.js';
import { VM_UFFD_MISSING } from '../mm/types.js';
import { installAnon } from '../pgtable/new-anon.js';
import { setPte } from '../pgtable/page-table.js';
import { allocateUserPage } from '../reclaim/page-alloc.js';
import { spinUnlockAt } from '../sync/spinlock.js';
import { handleUserfault } from './userfaultfd.js';
import { type Fault, FAULT_FLAG_WRITE, lockIfEmpty, VM_FAULT_OOM } from './vm-fault.js';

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
