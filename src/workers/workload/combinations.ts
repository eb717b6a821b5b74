// Scenes that go through the combinations of all moves: in a row, and against one another.
import type { Random } from '../../shared/base/random.js';
import type { Feature } from '../program/features.js';
import type { Op } from '../program/vocabulary.js';
import { Generator, type Move } from './generator.js';
import { isLarge, type Mix } from './mix.js';
import { drawFinale, type Scene } from './scene.js';
import { drawRounds, drawSetup, repeated, usualChance } from './swarm.js';
import { drawLeastTried, type Tally } from './tally.js';

/** These decide what the memory is like, or spoil what follows. The others only add moves. */
const DRAWN: Feature[] = ['uffd', 'shared', 'thp', 'hugetlb', 'special', 'failures', 'pressure'];
const SEQUENCE_MOVES = 10;
const LARGE_SEQUENCE_MOVES = 4;
const TOUCH_CHANCE = 0.5;

export function chanceInCombinations(feature: Feature): number {
  return DRAWN.includes(feature) ? usualChance(feature) : 1;
}

function memoryOf({ features, focus }: Mix): string {
  const kind = focus?.area.kind ?? 'small';
  return `${kind === 'small' && features.includes('shared') ? 'shared' : kind}${features.includes('uffd') ? ' uffd' : ''}`;
}

/** One thread, and so no race but with the driver's own workers. */
export function sequenceScene(random: Random, mix: Mix, tally: Tally): Scene {
  const generator = new Generator(mix, random);
  const { cpu, device, kernel, ending } = generator.moves;
  const others = [...cpu.filter(({ name }) => name !== 'kill'), ...kernel];
  const setup = drawSetup(generator, random);
  const memory = memoryOf(mix);
  const length = isLarge(mix) ? LARGE_SEQUENCE_MOVES : SEQUENCE_MOVES;
  let [older, last]: (Move | undefined)[] = [];
  let mending: Op[] = [];
  for (let i = 0; i < length; i++) {
    // Two moves of the CPU in a row seldom concern a driver.
    const moves = random.chance(last?.by === 'device' ? 0.4 : 0.75) ? device : others;
    const before = `after ${last?.name}`;
    const move = drawLeastTried(tally, random, moves, before, `${before} ${older?.name}`, `${before} on ${memory}`);
    const ops = move.make(generator.usualDevice());
    // What the last move took away comes back only now, so that this one met its absence.
    setup.push([...ops, ...mending]);
    mending = generator.undo(ops);
    if (ops.at(-1)?.name === 'remove')
      mending = ['probe' as const, 'close' as const].map((name) => ({ ...ops[0], name }));
    if (i > 0 && random.chance(TOUCH_CHANCE / (move.by === 'device' ? 2 : 1))) {
      setup.push([...mending, ...generator.touch()]);
      mending = [];
    }
    [older, last] = [last, move];
  }
  setup.push(mending);
  if (ending.length > 0 && random.chance(0.2)) {
    setup.push(drawLeastTried(tally, random, ending, `after ${last?.name}`).make(0));
    setup.push(drawLeastTried(tally, random, device, 'after the end').make(0));
  }
  return { mix, setup, threads: [], finale: drawFinale(generator, random) };
}

/** One move against another, from the state that a third has left. */
export function pairScene(random: Random, mix: Mix, tally: Tally): Scene {
  const generator = new Generator(mix, random);
  const { cpu, device, kernel, ending } = generator.moves;
  const setup = drawSetup(generator, random);
  const memory = memoryOf(mix);
  const all = [...cpu, ...device, ...kernel];
  const state = random.chance(0.5)
    ? drawLeastTried(tally, random, random.chance(0.7) ? device : all, 'state')
    : undefined;
  if (state) setup.push(state.make(0));
  const from = `from ${state?.name}`;
  const victim = drawLeastTried(tally, random, state && random.chance(0.3) ? cpu : device, from, `on ${memory}`);
  const against = `against ${victim.name}`;
  const rivals = random.chance(0.7) ? [...cpu, ...kernel, ...ending] : device;
  const rival = drawLeastTried(tally, random, rivals, against, `${against} on ${memory}`, `against any ${from}`);
  const rounds = rival.by === 'ending' ? [1, 1] : drawRounds(random, mix);
  const threads = [victim.make(0), rival.make(generator.usualDevice())].map((ops, i) =>
    repeated(generator, [ops], rounds[i]),
  );
  if (random.chance(0.3)) threads.push([random.chance(0.5) ? generator.touch() : generator.cpu()]);
  return { mix, setup, threads, finale: drawFinale(generator, random) };
}
