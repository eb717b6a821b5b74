// An acquire context: one attempt to lock several reservations, in any order. It is private to its thread, as if on
// the stack, and carries the rules that Linux checks with CONFIG_DEBUG_MUTEXES.
import * as atomic from '../actor/atomic.js';
import { assertRunning } from '../actor/running-driver.js';
import { staticWords } from '../arena/arena.js';
import { lockLabel } from '../arena/labels.js';
import { enterContext, leaveContext } from '../lockdep/lockdep.js';
import { report } from '../log/report.js';

export const ACQUIRE_MAP = lockLabel('ww_acquire_ctx');

const stamps = staticWords(1);

export function wwMisuse(title: string, rule: string): never {
  return report('lock-misuse', title, rule);
}

export class WwAcquireCtx {
  /** @internal Lower is older, and an older context never backs off for a younger. */
  readonly stamp = atomic.add(stamps, 1) + 1;
  /** @internal */
  acquired = 0;
  /** @internal The lock that gave -EDEADLK, until it has been taken. */
  contended = 0;
  private state: 'locking' | 'done' | 'finished' = 'locking';

  /** Promises that no more locks will be taken. */
  done(): void {
    this.assertLocking();
    this.state = 'done';
  }

  /** After the last unlock. */
  fini(): void {
    if (this.acquired > 0)
      wwMisuse('an acquire context ended with locks held', 'Unlock every reservation before fini().');
    if (this.state === 'finished') wwMisuse('an acquire context was used after its end', 'fini() may be called once.');
    this.state = 'finished';
    leaveContext(ACQUIRE_MAP);
  }

  /** @internal */
  assertLocking(): void {
    if (this.state !== 'locking')
      wwMisuse('an acquire context was used after its end', 'No reservation may be locked after done() or fini().');
  }
}

export function assertBackedOff(ctx: WwAcquireCtx): void {
  if (!ctx?.contended)
    wwMisuse(
      'lockSlow with no -EDEADLK before it',
      'The slow path is only for the lock that made its context back off.',
    );
}

export function wwAcquireInit(): WwAcquireCtx {
  assertRunning('wwAcquireInit');
  enterContext(ACQUIRE_MAP);
  return new WwAcquireCtx();
}
