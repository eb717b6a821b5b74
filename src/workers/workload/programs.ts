// Small threaded programs for hunts: fresh ones, and variations on those that reached something new.
import { HPAGE_PAGES } from '../../shared/base/page.js';
import type { Random } from '../../shared/base/random.js';
import { isOffered } from '../operations/device-ops.js';
import type { Feature } from '../program/features.js';
import { makeOp, type Op, type Program } from '../program/vocabulary.js';
import { Generator } from './generator.js';
import { drawFeatures, makeMix, type Mix } from './mix.js';
import { HOT_SPOTS } from './spans.js';

/** A program in the pieces that it was generated in, so that one can be changed at a time. */
export interface Sketch {
  mix: Mix;
  setup: Op[][];
  threads: Op[][][];
  finale: Op[];
}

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
/** Drivers work in batches of some power of two, so the longer ones are just past one. */
const FOCUS_PAGES = [1, 1, 1, 1, 1, 1, 2, 2, 2, 3, 4, 5, 5, 6, 9, 9, 17, 66];
const MARGINS = [0, 0, 1, 1, 2, 3];
const ROUNDS = [1, 1, 3, 4];
const MAX_STEPS = 5;

function drawUsualFeatures(random: Random, given?: Feature[]): Feature[] {
  return drawFeatures(random, (feature) =>
    given ? Number(given.includes(feature)) : (CHANCES[feature] ?? USUAL_CHANCE),
  );
}

function drawMix(random: Random, gpus: number, features: Feature[]): Mix {
  const pages = random.pick(FOCUS_PAGES);
  const before = random.pick(MARGINS);
  const mix = makeMix(random, features, gpus, before + pages + random.pick(MARGINS));
  if (mix.areas.length === 1)
    return { ...mix, focus: { area: mix.areas[0], first: mix.areas[0].first + before, pages } };
  // With huge pages on, the race is about them.
  const area = random.pick(mix.areas.slice(1));
  const offset = Math.min(random.pick(HOT_SPOTS), HPAGE_PAGES - pages);
  const areas = random.chance(0.8) ? [area] : mix.areas;
  return { ...mix, areas, focus: { area, first: area.first + offset, pages } };
}

function deviceStep(generator: Generator, random: Random): Op[] {
  // Mostly one device, since most races are within one mirror.
  return generator.device(random.chance(0.75) ? 0 : generator.anyDevice());
}

function disturbance(generator: Generator, random: Random): Op[] {
  const special = random.chance(0.25) ? generator.ending() : [];
  const kernel = special.length === 0 && random.chance(0.35) ? generator.kernel() : special;
  return kernel.length > 0 ? kernel : generator.cpu();
}

function step(generator: Generator, random: Random, deviceChance: number): Op[] {
  return random.chance(deviceChance) ? deviceStep(generator, random) : disturbance(generator, random);
}

/** The state that the threads start from: pages there or not, and known to the device or not. */
function drawSetup(generator: Generator, random: Random): Op[][] {
  const setup = [generator.setup()];
  // A page that is there already never reaches the userfaultfd handler.
  if (random.chance(generator.has('uffd') ? 0.2 : 0.7)) setup.push(generator.sweep('write'));
  if (random.chance(0.25))
    setup.push(generator.sweep(random.pick(['read-unlockable', 'write-unlockable'] as const), 0));
  if (isOffered('bind') && random.chance(0.6)) setup.push(generator.firstJob());
  for (let i = random.pick([0, 0, 0, 1, 1, 2]); i > 0; i--)
    setup.push(random.chance(0.6) ? deviceStep(generator, random) : generator.cpu());
  return setup;
}

/** Brings to light what the race left behind. */
function drawFinale(generator: Generator, random: Random): Op[] {
  return [
    ...(random.chance(0.5) ? [...generator.kernel(), ...deviceStep(generator, random)] : []),
    ...(random.chance(generator.has('shared') || generator.has('swap') ? 0.8 : 0.2) ? generator.pageOut() : []),
    ...generator.sweep('read'),
  ];
}

function drawThread(generator: Generator, random: Random, deviceChance: number, rounds: number): Op[][] {
  const length = 1 + random.below(rounds > 1 ? 2 : 3);
  const steps = Array.from({ length }, () => step(generator, random, deviceChance));
  if (rounds === 1) return steps;
  const round = steps.flatMap((ops) => [...ops, ...generator.undo(ops)]);
  return Array.from({ length: rounds }, () => round);
}

function sketchFor(mix: Mix, random: Random): Sketch {
  const generator = new Generator(mix, random);
  const setup = drawSetup(generator, random);
  // Threads that repeat themselves try a narrow window several times in one schedule.
  const rounds = random.pick(ROUNDS);
  const deviceChances = random.chance(0.55) ? [0.97, 0.1] : [0.97, 0.05, 0.5];
  const threads = deviceChances.map((chance) => drawThread(generator, random, chance, rounds));
  // An exit meets most when it follows a change that the driver is still dealing with.
  if (random.chance(0.5)) threads[1].push(generator.ending());
  return { mix, setup, threads, finale: drawFinale(generator, random) };
}

export function freshSketch(random: Random, gpus: number, given?: Feature[]): Sketch {
  return sketchFor(drawMix(random, gpus, drawUsualFeatures(random, given)), random);
}

export function mutateSketch(random: Random, original: Sketch, given?: Feature[]): Sketch {
  // A program was kept for reaching something rare, so let its features meet others.
  if (random.chance(0.5)) {
    const { features, gpus } = original.mix;
    const kept = features.filter(() => random.chance(0.7));
    return sketchFor(drawMix(random, gpus, [...new Set([...kept, ...drawUsualFeatures(random, given)])]), random);
  }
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
