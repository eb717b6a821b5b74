// Races among a few features, drawn afresh for each scene, so that those few meet often and in any order.
import type { Random } from '../../shared/base/random.js';
import type { Feature } from '../program/features.js';
import type { Op } from '../program/vocabulary.js';
import { Generator } from './generator.js';
import { drawFeatures, isLarge, type Mix } from './mix.js';
import { drawMemory } from './places.js';
import type { Rig } from './rig.js';
import { drawFinale, type Scene } from './scene.js';

const CHANCES: Partial<Record<Feature, number>> = {
  uffd: 0.35,
  swap: 0.25,
  shared: 0.3,
  migrate: 0.3,
  ioctl: 0.7,
  failures: 0.3,
  exit: 0.25,
  pressure: 0,
  thp: 0.14,
  hugetlb: 0.18,
  special: 0.05,
  remove: 0.35,
  processes: 0.4,
};
const USUAL_CHANCE = 0.15;
const ROUNDS = [1, 1, 2, 3];
const LARGE_ROUNDS = 3;

export function usualChance(feature: Feature): number {
  return CHANCES[feature] ?? USUAL_CHANCE;
}

/** With `given`, it has those features and no others. */
export function drawMix(random: Random, rig: Rig, given: Feature[] | undefined, chanceOf = usualChance): Mix {
  const features = drawFeatures(random, rig, given ? (feature) => Number(given.includes(feature)) : chanceOf);
  return { features, rig, ...drawMemory(random, features) };
}

function disturbance(generator: Generator, random: Random): Op[] {
  const special = random.chance(0.25) ? generator.ending() : [];
  const kernel = special.length === 0 && random.chance(0.35) ? generator.kernel() : special;
  return kernel.length > 0 ? kernel : generator.cpu();
}

export function drawStep(generator: Generator, random: Random, deviceChance: number): Op[] {
  return random.chance(deviceChance) ? generator.device(generator.usualDevice()) : disturbance(generator, random);
}

/** The state that a scene starts from: pages there or not, and known to the device or not. */
export function drawSetup(generator: Generator, random: Random): Op[][] {
  const setup = [generator.setup()];
  // A page that is there already never reaches the userfaultfd handler.
  if (random.chance(generator.has('uffd') ? 0.2 : isLarge(generator.mix) ? 0.4 : 0.65))
    setup.push(generator.sweep('write'));
  if (random.chance(0.25))
    setup.push(generator.sweep(random.pick(['read-unlockable', 'write-unlockable'] as const), 0));
  if (generator.offers('bind') && random.chance(0.6)) setup.push(generator.firstJob());
  return setup;
}

/** Threads that repeat themselves try a narrow window several times in one schedule. */
export function repeated(generator: Generator, steps: Op[][], rounds: number): Op[][] {
  if (rounds === 1) return steps;
  const round = steps.flatMap((ops) => [...ops, ...generator.undo(ops)]);
  return Array.from({ length: rounds }, () => round);
}

/** For the first thread, and for its rivals. A long operation has many windows, and must not outlast them. */
export function drawRounds(random: Random, mix: Mix): [first: number, rivals: number] {
  const rounds = random.pick(ROUNDS);
  return isLarge(mix) ? [1, LARGE_ROUNDS] : [rounds, rounds];
}

export function swarmScene(random: Random, mix: Mix): Scene {
  const generator = new Generator(mix, random);
  const setup = drawSetup(generator, random);
  for (let i = random.pick([0, 0, 0, 1, 1, 2]); i > 0; i--)
    setup.push(random.chance(0.6) ? generator.device(generator.usualDevice()) : generator.cpu());
  const [first, rivals] = drawRounds(random, mix);
  const threads = (random.chance(0.55) ? [0.97, 0.1] : [0.97, 0.05, 0.5]).map((deviceChance, i) => {
    const rounds = i === 0 ? first : rivals;
    const length = 1 + random.below(rounds > 1 ? 2 : 3);
    const steps = Array.from({ length }, () => drawStep(generator, random, deviceChance));
    return repeated(generator, steps, rounds);
  });
  // An exit meets most when it follows a change that the driver is still dealing with.
  if (random.chance(0.5)) threads[1].push(generator.ending());
  return { mix, setup, threads, finale: drawFinale(generator, random) };
}
