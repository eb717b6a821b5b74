// A driver works through a long range in batches, and each time it goes on to the next, it must not forget the last.
import type { Random } from '../../shared/base/random.js';
import type { Feature } from '../program/features.js';
import { Generator } from './generator.js';
import type { Focus, Mix } from './mix.js';
import { drawFinale, type Scene } from './scene.js';
import { drawSetup } from './swarm.js';

const PAGES_LEFT_BEHIND = 4;
const DISTURBANCES = 3;
/** With these a long walk seldom gets to its end undisturbed, so most such scenes leave them out. */
const SPOILERS: Feature[] = ['uffd', 'failures'];
const SPOILER_CHANCE = 0.25;

/** A device goes through all the pages in play, while the CPU disturbs those that it began with. */
export function longRaceScene(random: Random, drawn: Mix, given?: readonly Feature[]): Scene {
  const keeps = (feature: Feature): boolean => !SPOILERS.includes(feature) || random.chance(SPOILER_CHANCE);
  const mix = given ? drawn : { ...drawn, features: drawn.features.filter(keeps) };
  const generator = new Generator(mix, random);
  const { first } = mix.focus as Focus;
  const setup = drawSetup(generator, random);
  const rival = Array.from({ length: DISTURBANCES }, () =>
    generator.disturb([first, 1 + random.below(PAGES_LEFT_BEHIND)]),
  );
  return { mix, setup, threads: [[generator.pass()], rival], finale: drawFinale(generator, random) };
}
