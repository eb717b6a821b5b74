// Small threaded programs for hunts: fresh ones, and variations on those that reached something new.
import type { Random } from '../../shared/random.js';
import { makeOp, type Op, type Program } from '../program/vocabulary.js';
import type { Feature } from './features.js';
import { Generator } from './generator.js';
import { drawFeatures, makeMix, type Mix } from './mix.js';

/** A program in the pieces that it was generated in, so that one can be changed at a time. */
export interface Sketch {
  mix: Mix;
  setup: Op[][];
  threads: Op[][][];
  finale: Op[];
}

const CHANCES: Partial<Record<Feature, number>> = {
  uffd: 0.35,
  swap: 0.3,
  shared: 0.3,
  migrate: 0.35,
  ioctl: 0.5,
  failures: 0.3,
  pressure: 0,
  thp: 0.1,
  hugetlb: 0.12,
  special: 0.05,
};
const USUAL_CHANCE = 0.18;
const WINDOWS = [1, 1, 2, 2, 2, 2, 3, 4, 4, 8, 20, 70];
const MAX_STEPS = 5;

function deviceStep(generator: Generator, random: Random): Op[] {
  // Mostly one device, since most races are within one mirror.
  return generator.device(random.chance(0.75) ? 0 : generator.anyDevice());
}

function disturbance(generator: Generator, random: Random): Op[] {
  const special = random.chance(0.35) ? generator.ending() : [];
  const kernel = special.length === 0 && random.chance(0.35) ? generator.kernel() : special;
  return kernel.length > 0 ? kernel : generator.cpu();
}

function step(generator: Generator, random: Random, deviceChance: number): Op[] {
  return random.chance(deviceChance) ? deviceStep(generator, random) : disturbance(generator, random);
}

export function freshSketch(random: Random, gpus: number): Sketch {
  const features = drawFeatures(random, (feature) => CHANCES[feature] ?? USUAL_CHANCE);
  const mix = makeMix(random, features, gpus, random.pick(WINDOWS));
  // With huge pages on, the race is usually about them.
  if (mix.areas.length > 1 && random.chance(0.7)) mix.areas = [random.pick(mix.areas.slice(1))];
  const generator = new Generator(mix, random);
  const setup = [generator.setup()];
  if (random.chance(0.55)) setup.push(generator.sweep('write'));
  for (let i = random.below(4); i > 0; i--)
    setup.push(random.chance(0.75) ? deviceStep(generator, random) : generator.cpu());
  const deviceChances = random.chance(0.6) ? [0.95, 0.15] : [0.95, 0.05, 0.4];
  const threads = deviceChances.map((chance) =>
    Array.from({ length: 1 + random.below(3) }, () => step(generator, random, chance)),
  );
  const finale = [
    ...(random.chance(0.3) ? [...generator.kernel(), ...deviceStep(generator, random)] : []),
    ...generator.sweep('read'),
  ];
  return { mix, setup, threads, finale };
}

export function mutateSketch(random: Random, original: Sketch): Sketch {
  const generator = new Generator(original.mix, random);
  const sketch = { ...original, setup: [...original.setup], threads: original.threads.map((steps) => [...steps]) };
  for (let changes = 1 + random.below(2); changes > 0; changes--) {
    const steps = random.chance(0.25) ? sketch.setup : random.pick(sketch.threads);
    const fixed = steps === sketch.setup ? 1 : 0;
    const at = fixed + random.below(steps.length + 1 - fixed);
    steps.splice(at, steps.length >= MAX_STEPS || random.chance(0.5) ? 1 : 0, step(generator, random, 0.5));
  }
  return sketch;
}

export function toProgram(name: string, { setup, threads, finale }: Sketch): Program {
  const blocks = threads.flatMap((steps) => [makeOp('thread'), ...steps.flat()]);
  return { name, ops: [...setup.flat(), ...blocks, makeOp('join'), ...finale] };
}
