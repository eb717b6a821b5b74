// With more busy threads than cores, most lock holders are off their core, and the load spends its time in the host's
// scheduler. So the actors of a stress round take turns, and those who rest do so between operations, holding nothing.
import { realNow } from '../../shared/actor/clock.js';
import { deriveSeed, type Random } from '../../shared/base/random.js';
import { rest } from '../../shared/sched/jitter.js';

export interface Rota {
  seed: number;
  /** The actors that take part. Their places come in this order. */
  cpus: number;
  gpus: number;
  /** How many work at a time. */
  seats: number;
  /** Of a shift. */
  microseconds: number;
}

/** An actor that is called into another's delay starts operations for this long. */
const CALL_MICROSECONDS = 30;
const SHORTEST_SHIFT_MICROSECONDS = 3000;
/** Each change of shift leaves the seats empty until the host has woken the next actors, so a long round has no more. */
const MOST_SHIFTS = 15;
const SPARE_CORE_CHANCE = 0.8;
/** That all actors take part in a round, and none rests. */
const CROWD_CHANCE = 0.08;
/** The first CPU and the first device get so many times the shifts of another, so that their code is compiled soon. */
const LEAD = 4;

/** At least one CPU and one device. Each further actor is drawn from those that are left. */
function drawCast(random: Random, cpus: number, gpus: number, size: number): Pick<Rota, 'cpus' | 'gpus'> {
  const cast = { cpus: 1, gpus: 1 };
  for (let count = 2; count < Math.min(size, cpus + gpus); count++)
    cast[random.below(cpus + gpus - count) < cpus - cast.cpus ? 'cpus' : 'gpus']++;
  return cast;
}

/**
 * Most rounds leave a core to those who are woken: the handler of userfaults, kworkers, and an actor that is called.
 * A round has only one actor to call, as each thread must compile its code for itself.
 */
export function drawRota(random: Random, cpus: number, gpus: number, cores: number, roundMs: number): Rota {
  const usual = Math.max(2, cores) - Number(random.chance(SPARE_CORE_CHANCE));
  const seats = random.chance(CROWD_CHANCE) ? cpus + gpus : usual;
  return {
    ...drawCast(random, cpus, gpus, seats + 1),
    seed: random.below(2 ** 32),
    seats,
    microseconds: Math.max(SHORTEST_SHIFT_MICROSECONDS, (1000 * roundMs) / MOST_SHIFTS),
  };
}

/** Each shift draws its own set, which every actor works out for itself. The devices together count as much as the CPUs. */
export function isOnShift({ seed, cpus, gpus, seats }: Rota, place: number, shift: number): boolean {
  const shareOf = (actor: number): number =>
    (actor === 0 || actor === cpus ? LEAD : 1) / ((actor < cpus ? cpus : gpus) - 1 + LEAD);
  const lotOf = (actor: number): number => deriveSeed(seed + shift, actor) / shareOf(actor);
  const own = lotOf(place);
  let ahead = 0;
  for (let actor = 0; actor < cpus + gpus; actor++) if (lotOf(actor) < own) ahead++;
  return ahead < seats;
}

/** Gives a function that says whether the actor at `place` may work now. If not, it has rested until the next shift. */
export function shiftsOf(rota: Rota, place: number): () => boolean {
  let worksUntil = rota.seats < rota.cpus + rota.gpus ? 0 : Infinity;
  return () => {
    const time = realNow();
    if (time < worksUntil) return true;
    const shift = Math.floor(time / rota.microseconds);
    const end = (shift + 1) * rota.microseconds;
    if (isOnShift(rota, place, shift)) worksUntil = end;
    else if (rest((end - time) / 1000)) worksUntil = realNow() + CALL_MICROSECONDS;
    else return false;
    return true;
  };
}
