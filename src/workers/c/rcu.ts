// RCU and SRCU for a C driver.
import { cpu } from '../../shared/actor/cpu.js';
import { i32 } from '../../shared/arena/arena.js';
import { remember, Topic } from '../../shared/log/marks.js';
import { Header } from '../../shared/memory/layouts.js';
import { allocate } from '../../shared/memory/slab.js';
import { coreStruct, words } from '../../shared/memory/struct.js';
import { kfreeRcu, rcuReadLock, rcuReadUnlock, synchronizeRcu } from '../../shared/sync/rcu.js';
import { Srcu } from '../../shared/sync/srcu.js';
import { BackedType } from './backing.js';
import { freeObject } from './heap.js';
import { lockAt } from './locks.js';

/** What the machine retires in place of an object of the driver's heap, which goes when it does. */
class Retiring extends coreStruct(
  'object',
  { address: words(1) },
  { beforeFree: (at) => freeObject(i32[at + Header.WORDS]) },
) {}

const DOMAINS = new BackedType(Srcu);

/** In the order of the runtime's rcu.c. */
const SRCU_STEPS: ((domain: Srcu) => unknown)[] = [
  (domain) => domain.readLock(),
  (domain) => domain.readUnlock(0),
  (domain) => domain.synchronize(),
];

export const rcuImports = {
  ml_srcu: (step: number, map: number, key: number, name: number): void =>
    void SRCU_STEPS[step](lockAt(DOMAINS, map, key, name)),
  ml_rcu_read: (entering: number): void => (entering ? rcuReadLock() : rcuReadUnlock()),
  ml_rcu_is_reading: (inAnyWay: number): boolean => cpu.rcuDepth + (inAnyWay ? cpu.spinDepth : 0) > 0,
  ml_synchronize_rcu: synchronizeRcu,

  ml_free_after_rcu(at: number): void {
    const retiring = allocate(Retiring);
    i32[retiring.address] = at;
    remember(Topic.heap, at, 'given to kfree_rcu');
    kfreeRcu(retiring);
  },
};
