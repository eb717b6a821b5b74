// The scenes that are worth coming back to: one for each signal, and those with much left to try.
import type { Random } from '../../shared/base/random.js';
import type { Aim } from '../../shared/base/tries.js';
import type { Scene } from '../workload/scene.js';
import type { PartReport, Signal } from './batch.js';

/** A scene, with the aims of the run that made it worth keeping. */
export interface Kept {
  scene: Scene;
  aims: Aim[];
  /** 1 for a scene of ordinary length, and more for a slower one. */
  cost: number;
}

interface Holder {
  kept: Kept;
  /** Runs that had the signal, and times that the scene was drawn for it. */
  wear: number;
}

export interface Corpus {
  bySignal: Map<Signal, Holder>;
  promising: { kept: Kept; promise: number }[];
  usualPromise: number;
}

const MOST_SIGNALS = 8192;
const MOST_PROMISING = 24;
const ORDINARY_STEPS = 2000;
/** How many times the usual promise earns a scene another schedule. */
const PROMISING = 1.5;

export function emptyCorpus(): Corpus {
  return { bySignal: new Map(), promising: [], usualPromise: 0 };
}

function keepIfPromising(corpus: Corpus, kept: Kept, promise: number): void {
  const { promising, usualPromise } = corpus;
  corpus.usualPromise += (promise - usualPromise) / 16;
  if (promise <= PROMISING * usualPromise) return;
  promising.push({ kept, promise });
  // Its steps have had other chances since.
  if (promising.length > MOST_PROMISING) promising.shift();
}

export function consider(corpus: Corpus, random: Random, scene: Scene, report: PartReport): void {
  const kept = { scene, aims: report.aims, cost: Math.sqrt(Math.max(1, report.steps / ORDINARY_STEPS)) };
  keepIfPromising(corpus, kept, report.promise / kept.cost);
  for (const signal of report.signals) {
    const holder = corpus.bySignal.get(signal);
    if (holder) {
      // A later scene takes over now and then, so that variations build on one another.
      if (random.chance(holder.kept.cost / kept.cost / ++holder.wear)) holder.kept = kept;
    } else if (corpus.bySignal.size < MOST_SIGNALS) corpus.bySignal.set(signal, { kept, wear: 1 });
  }
}

/** It comes back if its next run is promising too. */
export function takePromising({ promising }: Corpus, random: Random): Kept | undefined {
  const entry = random.weighted(promising, ({ promise }) => promise);
  if (entry) promising.splice(promising.indexOf(entry), 1);
  return entry?.kept;
}

/** The scene of a signal that few runs have had. */
export function drawRare({ bySignal }: Corpus, random: Random): Kept | undefined {
  const holder = random.weighted([...bySignal.values()], ({ kept, wear }) => 1 / (wear * wear * kept.cost));
  if (holder) holder.wear++;
  return holder?.kept;
}
