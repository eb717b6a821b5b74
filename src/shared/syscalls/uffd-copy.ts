// UFFDIO_COPY and UFFDIO_ZEROPAGE: how a handler supplies a missing page.
import { i32 } from '../arena/arena.js';
import { EEXIST, ENOENT, ENOMEM } from '../base/errno.js';
import { HPAGE_PAGES, PAGE_SIZE } from '../base/page.js';
import { allocateHugetlb } from '../fault/hugetlb.js';
import { fillPage } from '../frames/contents.js';
import { markDirty, putPage, unlockAndPut } from '../frames/folio.js';
import { Pfn } from '../frames/frame.js';
import { makePte, Pte } from '../frames/pte.js';
import { baseOf, ensureLeaf, entryAt, Leaf } from '../frames/tables.js';
import { prepareAnon } from '../mm/anon-prepare.js';
import { addToCache } from '../mm/page-cache.js';
import {
  type File,
  type Mm,
  offsetIn,
  VM_HUGETLB,
  VM_SHARED,
  VM_UFFD_MISSING,
  type Vma,
  vmaIsAnonymous,
} from '../mm/types.js';
import { vmaAt } from '../mm/vma.js';
import { setHuge } from '../pgtable/huge.js';
import { adoptAnon, installAnon, ownedBits } from '../pgtable/new-anon.js';
import { lockIfSame, populate, setPte } from '../pgtable/page-table.js';
import { allocateUserPage } from '../reclaim/page-alloc.js';
import { spinLockAt, spinUnlockAt } from '../sync/spinlock.js';

type Source = (address: number) => number;

function supplyHuge(vma: Vma, leaf: number, source: Source): number {
  prepareAnon(vma);
  const head = allocateHugetlb();
  if (head === 0) return -ENOMEM;
  vma.hugetlbLock.downRead();
  const missing = lockIfSame(leaf, leaf + Leaf.entries, 0);
  if (missing) {
    for (let i = 0; i < HPAGE_PAGES; i++) {
      fillPage(head + i, (i32[leaf + Leaf.entries + i + Leaf.EXPECTED] = source(baseOf(leaf) + i * PAGE_SIZE)));
    }
    adoptAnon(vma, baseOf(leaf), head);
    setHuge(leaf, head, ownedBits(vma) | Pte.anonExclusive);
    spinUnlockAt(leaf);
  } else {
    putPage(head);
  }
  vma.hugetlbLock.upRead();
  return missing ? 0 : -EEXIST;
}

/** The page goes into the file; the retried fault maps it. */
function supplyShared(file: File, offset: number, value: number): number {
  const leaf = ensureLeaf(file.root, offset, file.$ref);
  const page = leaf && allocateUserPage(value);
  if (page === 0) return -ENOMEM;
  const entry = entryAt(leaf, offset);
  if (!addToCache(file, entry, 0, page, offset)) {
    putPage(page);
    return -EEXIST;
  }
  i32[entry + Leaf.EXPECTED] = value;
  markDirty(page);
  unlockAndPut(page);
  return 0;
}

function supplyPrivate(vma: Vma, address: number, leaf: number, value: number): number {
  prepareAnon(vma);
  const page = value === 0 && vmaIsAnonymous(vma) ? Pfn.zero : allocateUserPage(value);
  if (page === 0) return -ENOMEM;
  const entry = entryAt(leaf, address);
  spinLockAt(leaf);
  const missing = i32[entry] === 0;
  if (missing) {
    populate(leaf);
    i32[entry + Leaf.EXPECTED] = value;
    if (page === (Pfn.zero as number)) setPte(leaf, entry, makePte(page, ownedBits(vma) & ~Pte.write));
    else installAnon(vma, address, leaf, entry, page);
  }
  spinUnlockAt(leaf);
  if (!missing) putPage(page);
  return missing ? 0 : -EEXIST;
}

function supply(vma: Vma, address: number, leaf: number, source: Source): number {
  if (leaf === 0) return -ENOMEM;
  if (vma.flags & VM_HUGETLB) return supplyHuge(vma, leaf, source);
  if (vma.flags & VM_SHARED) return supplyShared(vma.file as File, offsetIn(vma, address), source(address));
  return supplyPrivate(vma, address, leaf, source(address));
}

/** `source` gives each page's value; 0 asks for the zero page. -EEXIST if it is there, -ENOENT if the mapping is gone. */
export function supplyPage(mm: Mm, address: number, source: Source): number {
  mm.mmapLock.downRead();
  const vma = vmaAt(mm, address);
  const error =
    vma && vma.flags & VM_UFFD_MISSING ? supply(vma, address, ensureLeaf(mm.root, address, mm.$ref), source) : -ENOENT;
  mm.mmapLock.upRead();
  return error;
}
