// How many runs have reached each line and branch of a driver, and the summary of that which reports carry.
import { ranWhileLoading, runsThrough } from '../../shared/base/probes.js';
import { readablePath } from '../io/sites.js';
import type { OwnFile } from './files.js';

export interface FileCounts {
  /** As in a finding's site: a built-in driver's is relative to the package. */
  file: string;
  builtIn?: boolean;
  lines: [line: number, runs: number][];
  /** With the runs through each arm. */
  branches: [line: number, runs: number[]][];
}

export interface CountedSource extends FileCounts {
  source: string;
}

export interface Share {
  reached: number;
  total: number;
}

export interface FileCoverage {
  file: string;
  lines: Share;
  /** Each arm counts as one. */
  branches: Share;
  /** The lines that never ran. */
  missedLines: number[];
  /** The lines that have a branch with an arm that was never taken. */
  missedBranches: number[];
}

/** Of the driver's own code. */
export interface Coverage {
  lines: Share;
  branches: Share;
  files: FileCoverage[];
}

/** Reads a machine's counters. */
export class ProbeReader {
  private readonly told = new Map<number, number>();

  constructor(
    private readonly i32: Int32Array,
    private readonly files: OwnFile[],
  ) {}

  /** The runs since the last call. What ran only while the driver loaded counts as one. */
  take(): CountedSource[] {
    const before = new Map(this.told);
    const runsOf = (probe: number): number => {
      const runs = runsThrough(this.i32, probe);
      this.told.set(probe, runs);
      return runs - (before.get(probe) ?? 0) || Number(ranWhileLoading(this.i32, probe));
    };
    return this.files.map(({ path, builtIn, source, lines, branches }) => ({
      file: builtIn ?? readablePath(path),
      ...(builtIn && { builtIn: true }),
      source,
      lines: lines.map(([line, probes]) => [line, probes.reduce((most, probe) => Math.max(most, runsOf(probe)), 0)]),
      branches: branches.map(([line, arms]) => [line, arms.map(runsOf)]),
    }));
  }
}

const shareOf = (runs: number[]): Share => ({ reached: runs.filter(Boolean).length, total: runs.length });

function sharesOf(files: FileCounts[]): Pick<Coverage, 'lines' | 'branches'> {
  return {
    lines: shareOf(files.flatMap(({ lines }) => lines.map(([, runs]) => runs))),
    branches: shareOf(files.flatMap(({ branches }) => branches.flatMap(([, arms]) => arms))),
  };
}

export function coverageOfFile(counts: FileCounts): FileCoverage {
  const { file, lines, branches } = counts;
  return {
    file,
    ...sharesOf([counts]),
    missedLines: lines.flatMap(([line, runs]) => (runs === 0 ? line : [])),
    missedBranches: [...new Set(branches.flatMap(([line, arms]) => (arms.includes(0) ? line : [])))],
  };
}

export function coverageOf(files: FileCounts[]): Coverage {
  return { ...sharesOf(files), files: files.map(coverageOfFile) };
}

/** Rounded down, so that only all is 100%. */
export function percent({ reached, total }: Share): string {
  return reached === total ? '100%' : `${(Math.floor((1000 * reached) / total) / 10).toFixed(1)}%`;
}

/** Each branch by its line, its place among that line's, and its number of arms. */
function keyed({ branches }: FileCounts): Map<string, [number, number[]]> {
  const earlier = new Map<number, number>();
  return new Map(
    branches.map(([line, arms]) => {
      earlier.set(line, (earlier.get(line) ?? 0) + 1);
      return [`${line} ${earlier.get(line)} ${arms.length}`, [line, arms]];
    }),
  );
}

/** For two counts of the very same text. Two drivers may each own only a part of it. */
export function poolCounts<T extends FileCounts>(a: T, b: T, join: (x: number, y: number) => number): T {
  const lines = new Map(a.lines);
  for (const [line, runs] of b.lines) lines.set(line, join(lines.get(line) ?? 0, runs));
  const branches = keyed(a);
  for (const [key, [line, arms]] of keyed(b))
    branches.set(key, [line, arms.map((runs, arm) => join(branches.get(key)?.[1][arm] ?? 0, runs))]);
  return {
    ...(a.file <= b.file ? a : b),
    lines: [...lines].sort(([x], [y]) => x - y),
    branches: [...branches.values()].sort(([x], [y]) => x - y),
  };
}
