// The userfaultfd handler: one actor for the machine, started by the first registration.
import { assertNothingHeld } from '../shared/check/held.js';
import { hit, Path } from '../shared/check/paths.js';
import { EEXIST, ENOENT, ENOMEM } from '../shared/errno.js';
import { i32, staticWords } from '../shared/memory/arena.js';
import { mmput } from '../shared/mm/lifetime.js';
import { supplyPage } from '../shared/mm/uffd-copy.js';
import { closeUserfaults, readUserfault, wakeUserfault } from '../shared/mm/userfaultfd.js';
import { pagesIn, PROGRAM_BASE } from '../shared/page.js';
import { defineRole, join, spawn } from '../shared/sched/actors.js';
import { cpu } from '../shared/sched/cpu.js';
import { settings } from '../shared/settings.js';
import { usleep } from '../shared/sync/time.js';

const FIRST_VALUE = 900000;
const started = staticWords(3);
const group = started + 1;
const fillsWithZero = started + 2;

const valueAt = (address: number): number =>
  Atomics.load(i32, fillsWithZero) ? 0 : (FIRST_VALUE + pagesIn(PROGRAM_BASE, address)) | 0;

const HANDLER = defineRole('uffd', () => {
  for (let fault = readUserfault(); fault; fault = readUserfault()) {
    const { mm, address } = fault;
    usleep(settings.uffdLatency);
    const error = supplyPage(mm, address, valueAt);
    if (error === -EEXIST) hit(Path.uffdAlreadyPresent);
    if (error === -ENOENT) hit(Path.uffdMappingGone);
    wakeUserfault(mm, address, error === -ENOMEM);
    mmput(mm);
    assertNothingHeld();
    cpu.reclaims = 0;
  }
});

export function startUffdHandler(): void {
  if (Atomics.exchange(i32, started, 1) === 0) spawn(HANDLER, -1, 0, group);
}

export function fillWithZero(zero: boolean): void {
  Atomics.store(i32, fillsWithZero, zero ? 1 : 0);
}

export function stopUffdHandler(): void {
  closeUserfaults();
  join(group);
}
