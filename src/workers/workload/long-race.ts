// A driver works through a long range in batches, and each time it goes on to the next, it must not forget the last.
import type { Random } from '../../shared/base/random.js';
import { Generator } from './generator.js';
import type { Focus, Mix } from './mix.js';
import { drawFinale, type Scene } from './scene.js';
import { drawSetup } from './swarm.js';
import { withNewRival } from './variations.js';

const PAGES_LEFT_BEHIND = 4;

/** A device goes through all the pages in play, while the CPU disturbs those that it began with. */
export function longRaceScene(random: Random, mix: Mix): Scene {
  const generator = new Generator(mix, random);
  const behind = { ...mix, focus: { ...(mix.focus as Focus), pages: PAGES_LEFT_BEHIND } };
  const setup = drawSetup(generator, random);
  const threads = [[generator.pass()], []];
  const finale = drawFinale(generator, random);
  return { ...withNewRival(random, { mix: behind, setup, threads, finale }), mix };
}
