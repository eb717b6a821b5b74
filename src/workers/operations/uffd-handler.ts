// The userfaultfd handler: one actor for the machine, started by the first registration.
import { cpu, settings } from '../../shared/actor/cpu.js';
import { i32, staticWords } from '../../shared/arena/arena.js';
import { EEXIST, ENOENT, ENOMEM } from '../../shared/base/errno.js';
import { pagesIn, PROGRAM_BASE } from '../../shared/base/page.js';
import { closeUserfaults, readUserfault, wakeUserfault } from '../../shared/fault/userfaultfd.js';
import { assertNothingHeld } from '../../shared/lockdep/held.js';
import { hit, Path } from '../../shared/log/paths.js';
import { defineRole, join, spawn } from '../../shared/sched/actors.js';
import { usleep } from '../../shared/sync/time.js';
import { mmput } from '../../shared/syscalls/lifetime.js';
import { supplyPage } from '../../shared/syscalls/uffd-copy.js';
import { forgetPast } from '../../shared/watch/state.js';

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
    forgetPast();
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
