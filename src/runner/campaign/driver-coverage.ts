// What a campaign has run of its drivers' code. Counts are pooled only if they are of the very same text.
import { basename } from 'node:path';
import { type CountedSource, poolCounts } from '../coverage/counts.js';
import { builtInSource } from '../coverage/files.js';
import type { Shard, State, StoredCounts } from './format.js';
import { compareText, hashOf } from './texts.js';

const add = (a: number, b: number): number => a + b;

/** A file may lie in another folder on another machine, or in a later call. */
export function joinCounts(all: StoredCounts[], join: (a: number, b: number) => number): StoredCounts[] {
  const joined = new Map<string, StoredCounts>();
  for (const counts of all) {
    const key = JSON.stringify([basename(counts.file), counts.hash, counts.builtIn]);
    const known = joined.get(key);
    joined.set(key, known ? poolCounts(known, counts, join) : counts);
  }
  return [...joined.values()].sort((a, b) => compareText(a.file, b.file) || compareText(a.hash, b.hash));
}

/** This mirrorlab's text of a built-in driver's file, if that is what was counted. */
function presentText({ file, builtIn, hash }: StoredCounts): string | undefined {
  const text = builtIn ? builtInSource(file) : undefined;
  return text !== undefined && hashOf(text) === hash ? text : undefined;
}

/** A batch names a text by its hash. The text and its path are taken from the `local` files; others do not count. */
export function countCoverage(state: State, shard: Shard, files: StoredCounts[], local: CountedSource[]): void {
  const known = files.flatMap((counts) => {
    const alike = local.filter(({ source }) => !counts.builtIn && hashOf(source) === counts.hash);
    const own = alike.find(({ file }) => basename(file) === basename(counts.file)) ?? alike.at(0);
    const source = own?.source ?? presentText(counts);
    if (source === undefined) return [];
    state.sources[counts.hash] = source;
    return { ...counts, file: own?.file ?? counts.file };
  });
  shard.coverage = joinCounts([...shard.coverage, ...known], add);
}

const isPresentText = (counts: StoredCounts): boolean => presentText(counts) !== undefined;
const linesRun = ({ lines }: StoredCounts): number => lines.reduce((sum, [, runs]) => sum + runs, 0);

/** Of a file that has had several texts, only one is given: this mirrorlab's if it is built in, or else the most run. */
export function campaignCoverage({ shards, sources }: State): { files: CountedSource[]; changed: string[] } {
  const versions = new Map<string, StoredCounts[]>();
  for (const counts of joinCounts(
    shards.flatMap(({ coverage }) => coverage),
    add,
  )) {
    const key = JSON.stringify([counts.file, counts.builtIn]);
    versions.set(key, [...(versions.get(key) ?? []), counts]);
  }
  const all = [...versions.values()];
  return {
    files: all.map((texts) => {
      const [best] = texts.sort((a, b) => +isPresentText(b) - +isPresentText(a) || linesRun(b) - linesRun(a));
      return { ...best, source: sources[best.hash] ?? '' };
    }),
    changed: all.filter((texts) => texts.length > 1).map(([{ file }]) => file),
  };
}
