// Notices an actor that has stopped reaching scheduling points, which nothing inside the machine can.
import { Actor, actorAt, ActorState, Control } from '../../shared/base/layout.js';

export const TICK_MS = 250;
/** Counted in ticks and in CPU time used, so that a suspended or starved process is not taken for a hung one. */
const SPINNING_TICKS = 12;
const SPINNING_CPU_MICROSECONDS = 1.5e6;
const BLOCKED_TICKS = 120;

interface Watch {
  heartbeat: number;
  ticks: number;
  cpuAtStart: number;
}

function cpuUsed(): number {
  const { user, system } = process.cpuUsage();
  return user + system;
}

/** The jobs that are running in this process. CPU time is known only for all of them together. */
let running = 0;

export class Watchdog {
  private readonly watches = new Map<number, Watch>();

  constructor(private readonly i32: Int32Array) {
    running++;
  }

  stop(): void {
    running--;
  }

  /** Returns the id of a hung actor, or -1. */
  tick(): number {
    const field = (id: number, name: Actor): number => Atomics.load(this.i32, actorAt(id) + name);
    const ids = Array.from({ length: Atomics.load(this.i32, Control.actorCount) }, (_, id) => id);
    const active = ids.filter((id) => field(id, Actor.state) !== (ActorState.idle as number));
    if (active.some((id) => field(id, Actor.booted) === 0)) {
      this.watches.clear();
      return -1;
    }
    const heartbeat = (id: number): number =>
      field(id, Actor.heartbeat) + field(id, Actor.parks) + Atomics.load(this.i32, Control.runs);
    // In controlled mode only the turn's holder runs, and whoever holds it beats for all.
    const controlled = Atomics.load(this.i32, Control.controlled) !== 0;
    const everyone = ids.reduce((sum, id) => sum + heartbeat(id), 0);
    const runnable = active.filter((id) => field(id, Actor.state) === (ActorState.runnable as number));
    const suspects = controlled ? active.filter((id) => id === Atomics.load(this.i32, Control.turnHolder)) : runnable;
    for (const id of this.watches.keys()) if (!suspects.includes(id)) this.watches.delete(id);
    return suspects.find((id) => this.isHung(id, controlled ? everyone : heartbeat(id))) ?? -1;
  }

  private isHung(id: number, heartbeat: number): boolean {
    const watch = this.watches.get(id);
    if (watch?.heartbeat !== heartbeat) {
      this.watches.set(id, { heartbeat, ticks: 0, cpuAtStart: cpuUsed() });
      return false;
    }
    watch.ticks++;
    return (
      watch.ticks >= BLOCKED_TICKS ||
      (watch.ticks >= SPINNING_TICKS && cpuUsed() - watch.cpuAtStart >= running * SPINNING_CPU_MICROSECONDS)
    );
  }
}
