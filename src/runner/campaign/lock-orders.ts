// What lockdep has learnt in a campaign. Orders are joined only if they came from the same code under the same options.
import {
  canBeShown,
  classesOf,
  findingOfCycle,
  keyOfOrder,
  type Lesson,
  OrderBook,
} from '../../workers/program/lessons.js';
import { withReadableSite } from '../io/sites.js';
import { restoreRun, type StoredRun, storeRun } from '../replay/stored-run.js';
import type { Machine, StoredLesson } from './format.js';
import { buildVersion, type LocalDriver } from './identity.js';
import type { Sighting } from './result.js';
import { compareText, hashOf, SOAK_LIMITS } from './texts.js';

let build: string | undefined;

export function scopeOf({ hash }: LocalDriver, { linux = 'latest', driverOptions = {} }: Machine): string {
  const options = Object.entries(driverOptions).sort(([a], [b]) => compareText(a, b));
  return hashOf(JSON.stringify([(build ??= buildVersion()), hash, linux, options]));
}

export function restoreLessons(stored: readonly StoredLesson[]): Lesson[] {
  return stored.map(({ run, ...order }) => ({ ...order, run: run && restoreRun(run, "a lock order's run") }));
}

/** Those that add to `old`. One that closed a cycle has been reported, and is left for later batches to meet again. */
export function storeLessons(lessons: readonly Lesson[], old: readonly StoredLesson[]): StoredLesson[] {
  const shown = new Set(old.filter(canBeShown).map(keyOfOrder));
  return lessons
    .filter((lesson) => !lesson.closes && !shown.has(keyOfOrder(lesson)))
    .map(({ from, to, actor, site, run }) => {
      const small = run && run.schedule.turns.length <= SOAK_LIMITS.turns;
      return withReadableSite({ from, to, actor, site, run: small ? storeRun(run) : undefined });
    });
}

/** One for each order: with a run if any has one, and then the shortest. The same in whatever order they come. */
export function joinLessons(lessons: readonly StoredLesson[]): StoredLesson[] {
  const ranked = lessons
    .map((lesson) => ({ lesson, text: JSON.stringify([lesson.actor, lesson.site, lesson.run]) }))
    .sort((a, b) => +!a.lesson.run - +!b.lesson.run || a.text.length - b.text.length || compareText(a.text, b.text));
  const best = new Map(ranked.reverse().map(({ lesson }) => [keyOfOrder(lesson), lesson]));
  // The kernel's come first, so that a cycle is always closed by a run.
  return [...best.values()].sort((a, b) => +!!a.actor - +!!b.actor || compareText(keyOfOrder(a), keyOfOrder(b)));
}

/** Nothing is run here, so the replay is not shrunk and has no digest. */
function sightingOf(cycle: StoredLesson[]): Sighting {
  const finding = findingOfCycle(cycle);
  const runs = cycle.flatMap(({ run }): StoredRun[] => (run ? [run] : []));
  const last = runs.pop();
  if (!last || !cycle.every(canBeShown)) return { finding };
  const turns = last.turns.map(([slot, steps]) => ({ slot, steps, actor: '', until: '' }));
  const across = { classes: classesOf(cycle), earlier: runs };
  return {
    finding,
    replay: { ...last, finding: { kind: finding.kind, title: finding.title }, turns, digest: '', across },
  };
}

/** Batches that ran side by side may each have taken a part of a cycle. `open` has no cycle, and is what a batch is told. */
export function splitCycles(lessons: readonly StoredLesson[]): { open: StoredLesson[]; cycles: Sighting[] } {
  const book = new OrderBook<StoredRun>();
  const cycles = lessons.map((lesson) => book.learn(lesson)).filter((cycle) => cycle !== undefined);
  return { open: book.lessons.filter(({ closes }) => !closes), cycles: cycles.map(sightingOf) };
}
