import { now } from '../actor/clock.js';
import { cpu } from '../actor/cpu.js';
import { f64, i32 } from '../arena/arena.js';
import { labelName, lockLabelCount } from '../arena/labels.js';
import { Control, Limit, Region } from '../base/layout.js';

export const enum LockStat {
  acquisitions,
  waits,
  waitTime,
  holdTime,
  COUNT,
}

/** Totals for one lock class. Hold time is 0 unless it was asked for, as it needs the clock at every lock. */
export interface LockStatistics {
  name: string;
  acquisitions: number;
  waits: number;
  waitMs: number;
  holdMs: number;
}

const statAt = (id: number, label: number): number =>
  (Region.lockCounts >> 1) + (id * Limit.lockLabels + label) * LockStat.COUNT;

export function countLock(label: number, stat: LockStat, amount: number): void {
  f64[statAt(cpu.id, label) + stat] += amount;
}

export function countWait(label: number, since: number): void {
  countLock(label, LockStat.waits, 1);
  countLock(label, LockStat.waitTime, now() - since);
}

/** Most contended first. */
export function lockStatistics(): LockStatistics[] {
  const rows: LockStatistics[] = [];
  for (let label = 0; label < lockLabelCount(); label++) {
    const total = (stat: LockStat): number => {
      let sum = 0;
      for (let id = Math.max(i32[Control.threadsWanted], 1) - 1; id >= 0; id--) sum += f64[statAt(id, label) + stat];
      return sum;
    };
    if (total(LockStat.acquisitions) === 0) continue;
    rows.push({
      name: labelName(label),
      acquisitions: total(LockStat.acquisitions),
      waits: total(LockStat.waits),
      waitMs: total(LockStat.waitTime) / 1000,
      holdMs: total(LockStat.holdTime) / 1000,
    });
  }
  return rows.sort((a, b) => b.waitMs - a.waitMs);
}
