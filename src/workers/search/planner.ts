// Decides what a hunt runs. It is plain data and knows no machine: a batch follows from the seed and from what was
// learnt in the batches up to `lagOf` before it, so it does not matter who ran those, or when.
import { deriveSeed, Random } from '../../shared/base/random.js';
import { STRATEGY_NAMES, type StrategyName } from '../../shared/base/strategy-names.js';
import { type Aim, applyNotes, TRIES_WORDS } from '../../shared/base/tries.js';
import type { Feature } from '../program/features.js';
import type { Program } from '../program/vocabulary.js';
import { chanceInCombinations, pairScene, sequenceScene } from '../workload/combinations.js';
import { longRaceScene } from '../workload/long-race.js';
import { isLarge } from '../workload/mix.js';
import type { Rig } from '../workload/rig.js';
import { isFatal, mayFork, type Scene, toProgram } from '../workload/scene.js';
import { drawMix, swarmScene } from '../workload/swarm.js';
import type { Tally } from '../workload/tally.js';
import { vary, withFailures, withNewRival } from '../workload/variations.js';
import type { Batch, Learnt, Trial } from './batch.js';
import { consider, type Corpus, drawRare, emptyCorpus, takePromising } from './corpus.js';

export interface Goal {
  seed: number;
  rig: Rig;
  strategy: StrategyName;
  /** These in turn, in place of generated ones. */
  programs?: Program[];
  /** These in every scene, in place of a random choice. */
  features?: Feature[];
}

export interface Planner {
  goal: Goal;
  /** How many batches have been planned, and how many of those have been learnt from. */
  planned: number;
  absorbed: number;
  /** By index, the batches in between: the scenes of each trial, and the result once it is there. */
  open: Map<number, { scenes: Scene[][]; learnt?: Learnt }>;
  corpus: Corpus;
  tally: Tally;
  tries: Int32Array;
}

interface Cast {
  scene: Scene;
  aims: Aim[];
}

const SCENES_PER_BATCH = 24;
const SCENES_PER_PROGRAM = 4;
/** For strategies that learn a program's shape from its last run. */
const SCHEDULES_PER_RACE = 4;
/** That a race gets a second schedule, from a strategy that assumes nothing about where bugs are. */
const SECOND_OPINION = 0.1;
/** Large scenes are too few to meet a race between two batches by chance. */
const LONG_RACE_CHANCE = 0.6;
/** A few machines can start almost at once. A long lag so early would slow the search for deep bugs. */
const EARLY_LAG = 3;
const LONGEST_LAG = 32;
const PLAIN_STRATEGIES = STRATEGY_NAMES.slice(0, STRATEGY_NAMES.indexOf('portfolio'));

type Source = 'swarm' | 'pair' | 'sequence' | 'promising' | 'rare';
const SHARES: [Source, number][] = [
  ['swarm', 32],
  ['pair', 18],
  ['sequence', 20],
  ['promising', 12],
  ['rare', 18],
];

/** So many batches can be under way at once. Early on each one teaches much, so the lag starts short. */
export function lagOf(index: number): number {
  return Math.min(LONGEST_LAG, 1 + Math.max(Math.min(EARLY_LAG, index >> 1), index >> 3));
}

export function createPlanner(goal: Goal): Planner {
  const tries = new Int32Array(TRIES_WORDS);
  return { goal, planned: 0, absorbed: 0, open: new Map(), corpus: emptyCorpus(), tally: new Map(), tries };
}

function freshScene({ goal: { rig, features }, tally }: Planner, random: Random, source?: Source): Scene {
  const isSwarm = source !== 'pair' && source !== 'sequence';
  const mix = drawMix(random, rig, features, isSwarm ? undefined : chanceInCombinations);
  if (isLarge(mix) && random.chance(LONG_RACE_CHANCE)) return longRaceScene(random, mix, features);
  return isSwarm ? swarmScene(random, mix) : (source === 'pair' ? pairScene : sequenceScene)(random, mix, tally);
}

function castScene(planner: Planner, random: Random): Cast {
  const { goal, corpus } = planner;
  const source = random.weighted(SHARES, ([, share]) => share)?.[0];
  const kept = source === 'promising' ? takePromising(corpus, random) : source === 'rare' && drawRare(corpus, random);
  if (!kept) return { scene: freshScene(planner, random, source), aims: [] };
  let { scene } = kept;
  if (source === 'rare' && random.chance(0.8)) scene = vary(random, scene, goal.features);
  else if (scene.threads.length > 0 && random.chance(0.4)) scene = withNewRival(random, scene);
  // With no race, another schedule differs mostly in what fails.
  const failureChance = scene === kept.scene && scene.threads.length === 0 ? 1 : 0.25;
  if ((goal.features?.includes('failures') ?? true) && random.chance(failureChance)) scene = withFailures(scene);
  return { scene, aims: source === 'rare' && random.chance(0.7) ? kept.aims : [] };
}

const hasRace = ({ scene }: Cast): boolean => scene.threads.length > 0;

function castPrograms(planner: Planner, random: Random): Cast[][] {
  const { features, strategy } = planner.goal;
  const all = Array.from({ length: SCENES_PER_BATCH }, () => castScene(planner, random));
  // Where races get several schedules, the other scenes keep to themselves.
  if (strategy !== 'portfolio') all.sort((a, b) => Number(hasRace(b)) - Number(hasRace(a)));
  const programs: Cast[][] = [];
  while (all.length > 0) {
    const fatal = all.slice(0, SCENES_PER_PROGRAM).findIndex(({ scene }) => isFatal(scene));
    const casts = all.splice(0, fatal < 0 || mayFork(features) ? SCENES_PER_PROGRAM : fatal + 1);
    // The last scene may end the first process itself.
    if (fatal >= 0) casts.push(...casts.splice(fatal, 1));
    programs.push(casts);
  }
  return programs;
}

function strategiesFor(strategy: StrategyName, isRace: boolean, random: Random): Trial['strategies'] {
  if (strategy !== 'portfolio') return new Array<StrategyName>(isRace ? SCHEDULES_PER_RACE : 1).fill(strategy);
  return isRace && random.chance(SECOND_OPINION) ? ['ambush', random.pick(PLAIN_STRATEGIES)] : ['ambush'];
}

function absorbUpTo(planner: Planner, last: number, random: Random): void {
  for (; planner.absorbed <= last; planner.absorbed++) {
    const { scenes, learnt } = planner.open.get(planner.absorbed) ?? {};
    if (!scenes || !learnt) throw new Error(`batch ${planner.planned} needs the result of batch ${planner.absorbed}`);
    planner.open.delete(planner.absorbed);
    applyNotes(planner.tries, learnt.notes);
    if (planner.goal.programs) continue;
    for (const report of learnt.reports) consider(planner.corpus, random, scenes[report.trial][report.part], report);
  }
}

/** The first round is short, so that every program of a long file is begun soon. */
function givenTrials({ strategy }: Goal, programs: Program[], index: number, seed: number): Trial[] {
  const program = programs[index % programs.length];
  const times = (count: number, name: Trial['strategies'][number]): Trial['strategies'] =>
    Array.from({ length: count }, () => name);
  if (index < programs.length) return [{ program, seed, strategies: times(SCHEDULES_PER_RACE, strategy) }];
  const plain = { program, seed, strategies: times(2 * SCHEDULES_PER_RACE, strategy) };
  if (strategy !== 'portfolio') return [plain];
  const ambushes = [false, true].map((failures) => ({
    program,
    parts: [{ end: program.ops.length, failures, aims: [] }],
    seed: deriveSeed(seed, Number(failures)),
    strategies: times(SCHEDULES_PER_RACE, 'ambush'),
  }));
  return [plain, ...ambushes];
}

function trialOf({ strategy }: Goal, name: string, casts: Cast[], random: Random): Trial {
  const { program, ends } = toProgram(
    random,
    name,
    casts.map(({ scene }) => scene),
  );
  const parts = casts.map(({ scene, aims }, i) => ({
    end: ends[i],
    failures: scene.mix.features.includes('failures'),
    aims,
  }));
  return {
    program,
    parts,
    seed: random.below(2 ** 32),
    strategies: strategiesFor(strategy, casts.some(hasRace), random),
  };
}

/** Whether the results of all the batches up to `lagOf` before the next have been handed in. */
export function canPlan({ planned, absorbed, open }: Planner): boolean {
  for (let index = absorbed; index <= planned - lagOf(planned); index++) if (!open.get(index)?.learnt) return false;
  return true;
}

/** The next batch, number `planner.planned`. Needs `canPlan`. */
export function planBatch(planner: Planner): Batch {
  const { goal, planned: index, tries } = planner;
  const seed = deriveSeed(goal.seed, index);
  const random = new Random(seed);
  absorbUpTo(planner, index - lagOf(index), random);
  const programs = goal.programs ? [] : castPrograms(planner, random);
  const trials = goal.programs
    ? givenTrials(goal, goal.programs, index, seed)
    : programs.map((casts, i) => trialOf(goal, `hunt-${goal.seed}-${index}-${i}`, casts, random));
  planner.open.set(planner.planned++, { scenes: programs.map((casts) => casts.map(({ scene }) => scene)) });
  return { index, trials, tries };
}

/** In any order. */
export function handIn(planner: Planner, index: number, learnt: Learnt): void {
  const batch = planner.open.get(index);
  if (batch) batch.learnt = learnt;
}
