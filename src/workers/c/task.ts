// The calling task as a C driver sees it: who it is, where it may sleep, and time.
import * as atomic from '../../shared/actor/atomic.js';
import { now } from '../../shared/actor/clock.js';
import { cpu } from '../../shared/actor/cpu.js';
import { label } from '../../shared/arena/labels.js';
import { Actor } from '../../shared/base/layout.js';
import { atomicSections, mightSleep } from '../../shared/lockdep/held.js';
import { enterContext, leaveContext, mightLock, NOTIFIER_MAP, RECLAIM_MAP } from '../../shared/lockdep/lockdep.js';
import { memallocNoreclaimRestore, memallocNoreclaimSave } from '../../shared/lockdep/noreclaim.js';
import { delayUntil, fatalSignalPending } from '../../shared/sched/wait.js';
import { afterSpinUnlock, beforeSpinLock, beforeSpinUnlock } from '../../shared/sync/rcu.js';
import { cpuRelax, jiffies, usleep } from '../../shared/sync/time.js';

const [PREEMPTION_OFF, INTERRUPTS_OFF] = [label('preempt_disable'), label('local_irq_disable')];
atomicSections.add(PREEMPTION_OFF).add(INTERRUPTS_OFF);

export const taskImports = {
  ml_current_mm: (): number => cpu.mm,
  ml_current_pid: (): number => cpu.pid,
  ml_signal_pending: fatalSignalPending,
  ml_might_sleep: mightSleep,
  ml_noreclaim_save: memallocNoreclaimSave,
  ml_noreclaim_restore: (flags: number): void => memallocNoreclaimRestore(Number(flags !== 0)),
  ml_relax: cpuRelax,
  ml_jiffies: jiffies,

  ml_enter_atomic(entering: number, irqs: number): void {
    (entering ? enterContext : leaveContext)(irqs ? INTERRUPTS_OFF : PREEMPTION_OFF);
    cpu.atomicDepth += entering ? 1 : -1;
    // Such a section holds up a grace period, as a spinlock's does.
    (entering ? beforeSpinLock : beforeSpinUnlock)();
    atomic.add(cpu.at + Actor.rcuEpoch, 0);
    if (!entering) afterSpinUnlock();
  },

  /** A driver tells lockdep that what it locks in between is taken in reclaim. */
  ml_might_reclaim(entering: number): void {
    if (cpu.inReclaim) return;
    if (!entering) return leaveContext(RECLAIM_MAP);
    enterContext(RECLAIM_MAP);
    mightLock(NOTIFIER_MAP);
  },

  ml_sleep(microseconds: number, busy: number): void {
    if (busy) delayUntil(now() + microseconds);
    else usleep(microseconds);
  },
};
