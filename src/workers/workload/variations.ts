// Small changes to a scene that reached something rare. Most keep what it took to get there.
import type { Random } from '../../shared/base/random.js';
import type { Feature } from '../program/features.js';
import { CPU, type Op } from '../program/vocabulary.js';
import { chanceInCombinations } from './combinations.js';
import { Generator, type Move } from './generator.js';
import { drawFeatures } from './mix.js';
import { drawFinale, type Scene } from './scene.js';
import { drawMix, drawStep, swarmScene, usualChance } from './swarm.js';

const MOST_STEPS = 5;
const MOST_SETUP_STEPS = 20;
const MOST_THREADS = 3;

export function withFailures(scene: Scene): Scene {
  const { mix } = scene;
  if (mix.features.includes('failures')) return scene;
  return { ...scene, mix: { ...mix, features: [...mix.features, 'failures'] } };
}

/** The same first thread against other disturbances. */
export function withNewRival(random: Random, scene: Scene): Scene {
  const generator = new Generator(scene.mix, random);
  const upsets = generator.moves.cpu.filter(({ name }) => name !== 'read' && name !== 'write');
  const rival = Array.from({ length: 2 }, () => (random.weighted(upsets, ({ weight }) => weight) as Move).make(CPU));
  return { ...scene, threads: scene.threads.with(1, [rival[0], generator.undo(rival[0]), rival[1]]) };
}

/** Adds a step after the first `fixed`, or puts it in the place of one. */
function withStep(random: Random, steps: Op[][], fixed: number, most: number, step: Op[]): Op[][] {
  const replaces = steps.length >= most || (steps.length > fixed && random.chance(0.35));
  return steps.toSpliced(fixed + random.below(steps.length - fixed + (replaces ? 0 : 1)), replaces ? 1 : 0, step);
}

function changeOnce(random: Random, scene: Scene, generator: Generator): Scene {
  const { setup, threads } = scene;
  const step = (deviceChance: number): Op[] => drawStep(generator, random, deviceChance);
  if (threads.length === 0 && setup.length > 1 && random.chance(0.6)) {
    // The later steps of a sequence become one side of a race.
    const cut = 1 + random.below(setup.length - 1);
    const rival = Array.from({ length: 1 + random.below(3) }, () => step(0.25));
    return { ...scene, setup: setup.slice(0, cut), threads: [setup.slice(cut, cut + MOST_STEPS), rival] };
  }
  if (threads.length === 0 || random.chance(0.2)) {
    const added = random.chance(0.6) ? generator.device(generator.usualDevice()) : generator.cpu();
    return { ...scene, setup: withStep(random, setup, 1, MOST_SETUP_STEPS, added) };
  }
  if (random.chance(0.15)) return { ...scene, finale: [...step(0.6), ...drawFinale(generator, random)] };
  if (threads.length < MOST_THREADS && random.chance(0.35)) return { ...scene, threads: [...threads, [step(0.3)]] };
  const which = random.below(threads.length);
  return { ...scene, threads: threads.with(which, withStep(random, threads[which], 0, MOST_STEPS, step(0.4))) };
}

export function vary(random: Random, scene: Scene, given?: Feature[]): Scene {
  const { rig, features } = scene.mix;
  if (scene.threads.length > 0 && random.chance(0.25)) return withNewRival(random, scene);
  if (random.chance(0.1)) {
    // Its features meet others, at another size and place.
    const chanceOf = (feature: Feature): number => (features.includes(feature) ? 0.7 : usualChance(feature));
    return swarmScene(random, drawMix(random, rig, given, chanceOf));
  }
  const more = given ?? drawFeatures(random, rig, (feature) => (chanceInCombinations(feature) === 1 ? 0.3 : 0));
  const generator = new Generator(given ? scene.mix : { ...scene.mix, features: [...features, ...more] }, random);
  const varied = changeOnce(random, scene, generator);
  return random.chance(0.3) ? changeOnce(random, varied, generator) : varied;
}
