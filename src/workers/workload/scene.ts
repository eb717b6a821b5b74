// A hunt's program is a few scenes in a row. Each maps memory, does something with it, and reads it back.
import type { Random } from '../../shared/base/random.js';
import type { Feature } from '../program/features.js';
import { CPU, makeOp, type Op, type Program } from '../program/vocabulary.js';
import type { Generator } from './generator.js';
import { isLarge, type Mix } from './mix.js';

/** In the steps that it was generated in, so that one can be changed at a time. */
export interface Scene {
  mix: Mix;
  /** The first step maps the memory. */
  setup: Op[][];
  /** Empty for a scene with no race. */
  threads: Op[][][];
  finale: Op[];
}

/** That a scene's memory stays, so that the driver has more than one place to look after. */
const LINGER_CHANCE = 0.2;

/** Brings to light what the scene left behind. */
export function drawFinale(generator: Generator, random: Random): Op[] {
  return [
    ...(random.chance(0.5) ? [...generator.kernel(), ...generator.device(generator.usualDevice())] : []),
    ...(random.chance(generator.has('shared') || generator.has('swap') ? 0.8 : 0.2) ? generator.pageOut() : []),
    ...generator.readBack(),
  ];
}

function opsOf({ setup, threads, finale }: Scene): Op[] {
  const ops: Op[] = [];
  for (const step of setup) ops.push(...step);
  for (const steps of threads) {
    ops.push(makeOp('thread'));
    for (const step of steps) ops.push(...step);
  }
  if (threads.length > 0) ops.push(makeOp('join'));
  ops.push(...finale);
  return ops;
}

const endsProcess = ({ name }: Op): boolean => name === 'terminate' || name === 'oom-reap' || name === 'exit-parent';

export function isFatal({ setup, threads }: Scene): boolean {
  return [setup, ...threads].some((steps) => steps.some((step) => step.some(endsProcess)));
}

/** Whether a scene that ends its process may be given a child to end, so that others can follow it. */
export function mayFork(given?: readonly Feature[]): boolean {
  return given?.includes('fork') ?? true;
}

/** Takes away what would dull the next scene, or make it slow. The driver keeps whatever else it has. */
function tidyAfter(ops: Op[], { areas }: Mix): Op[] {
  const devicesThat = (does: (op: Op) => boolean): number[] => [...new Set(ops.filter(does).map(({ dev }) => dev))];
  const first = areas[0].first;
  const pages = areas[areas.length - 1].first + areas[areas.length - 1].pages - first;
  return [
    ...(ops.some(({ name }) => name === 'pin') ? [makeOp('unpin')] : []),
    makeOp('munmap', CPU, first, pages),
    ...devicesThat(({ name }) => name === 'bind' || name.startsWith('submit')).map((dev) =>
      makeOp('unbind', dev, first, pages),
    ),
    ...devicesThat(({ name }) => name === 'remove').flatMap((dev) => [makeOp('probe', dev), makeOp('close', dev)]),
  ];
}

/** `ends` has the index after each scene's last operation. */
export function toProgram(
  random: Random,
  name: string,
  scenes: readonly Scene[],
): { program: Program; ends: number[] } {
  const ops: Op[] = [];
  const ends = scenes.map((scene, i) => {
    const own = opsOf(scene);
    if (i === scenes.length - 1) return ops.push(...own);
    const tidying = tidyAfter(own, scene.mix);
    const mending = tidying.filter((op) => op.name === 'probe' || op.name === 'close');
    if (isFatal(scene)) return ops.push(makeOp('fork'), ...own, makeOp('exit'), ...mending);
    return ops.push(...own, ...(!isLarge(scene.mix) && random.chance(LINGER_CHANCE) ? mending : tidying));
  });
  return { program: { name, ops }, ends };
}
