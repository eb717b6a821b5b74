// Address spaces and VMAs as a C driver sees them. The runtime's mm.c keeps a struct that stands for each.
import { cpu } from '../../shared/actor/cpu.js';
import { i32, staticWords } from '../../shared/arena/arena.js';
import { CMemory } from '../../shared/base/c-layout.js';
import { copyFromUser, copyToUser } from '../../shared/fault/access.js';
import { mmdrop, mmget, mmgetNotZero, mmgrab, mmput, mmputAsync } from '../../shared/framework/mm-refs.js';
import { findVmaIntersection, handleMmFault } from '../../shared/framework/vmas.js';
import { mightSleep } from '../../shared/lockdep/held.js';
import { mightLock } from '../../shared/lockdep/lockdep.js';
import { refOf } from '../../shared/memory/accessors.js';
import { addressOf } from '../../shared/memory/layouts.js';
import { deref, live } from '../../shared/memory/views.js';
import { type Mm, type Vma, vmaIsAnonymous } from '../../shared/mm/types.js';
import { Lock } from '../../shared/sync/lock.js';
import { cpuRelax } from '../../shared/sync/time.js';
import { cBytes, cDoubles, cWords } from './memory.js';
import { notModelled } from './reports.js';

/** As in the runtime's atomics.c. */
const COUNTING: ((mm: Mm) => boolean | void)[] = [mmget, mmgetNotZero, mmgrab, mmdrop];

/** For mms, and then for VMAs. */
const slotsTaken = staticWords(2);

const isAlive = (reference: number): boolean => reference !== 0 && i32[addressOf(reference)] === reference;

/** A slot is used again only when all have been, so that a dangling pointer goes on naming what was freed. */
function takeSlot(first: number, end: number, size: number): number {
  const slots = (end - first) / size;
  for (let tries = 0; tries < slots; tries++) {
    const nth = Atomics.add(i32, slotsTaken + Number(first !== CMemory.objects), 1);
    const slot = first + (nth % slots) * size;
    if (nth < slots || !isAlive(cWords[(slot + size - 4) >> 2])) return slot;
  }
  return notModelled(`a C driver that has seen more than ${slots} living mms or VMAs`);
}

function standIn(reference: number, first: number, end: number, size: number): number {
  const word = deref<Mm | Vma>(reference).standIn;
  if (i32[word] !== 0) return i32[word];
  const slot = takeSlot(first, end, size);
  cWords.fill(0, slot >> 2, (slot + size) >> 2);
  cWords[(slot + size - 4) >> 2] = reference;
  return Atomics.compareExchange(i32, word, 0, slot) || slot;
}

function mightFault(): void {
  mightSleep();
  if (cpu.mm !== 0) mightLock(i32[deref<Mm>(cpu.mm).mmapLock.$at + Lock.label]);
}

export const mmImports = {
  ml_stand_in: standIn,
  ml_is_alive: isAlive,
  ml_count_mm: (mm: number, call: number): boolean => COUNTING[call](deref(mm)) ?? true,
  ml_mmput: (mm: number, async: number): void => (async ? mmputAsync : mmput)(deref(mm)),
  ml_might_fault: mightFault,

  ml_mm_users(reference: number): number {
    const mm = deref<Mm>(reference);
    cpuRelax();
    live(mm);
    return Atomics.load(i32, mm.users);
  },

  ml_describe_vma(reference: number, facts: number): void {
    const vma = deref<Vma>(reference);
    cDoubles.set([vma.start, vma.end, vma.offset], facts >> 3);
    cWords.set([vma.flags, refOf(vma.mm), Number(vmaIsAnonymous(vma))], (facts >> 2) + 6);
  },

  ml_find_vma: (mm: number, start: number, end: number): number => refOf(findVmaIntersection(deref(mm), start, end)),
  ml_handle_fault: (vma: number, address: number, flags: number): number => handleMmFault(deref(vma), address, flags),

  ml_copy_user(address: number, buffer: number, size: number, write: number): number {
    const data = cBytes.subarray(buffer, buffer + size);
    mightFault();
    if (cpu.mm === 0) return size;
    return write ? copyToUser(deref(cpu.mm), address, data) : copyFromUser(deref(cpu.mm), data, address);
  },
};
