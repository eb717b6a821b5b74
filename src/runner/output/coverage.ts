// What of the driver has run, for a terminal.
import { type Coverage, type FileCoverage, percent, type Share } from '../coverage/counts.js';
import { shortSite } from '../io/sites.js';
import { number, plural } from '../io/text.js';

const MAX_FILES = 6;
const MAX_RANGES = 10;

/** Such as "3, 7-9", as first and last lines. */
function rangesOf(lines: number[]): [number, number][] {
  const ranges: [number, number][] = [];
  for (const line of lines) {
    const last = ranges.at(-1);
    if (last?.[1] === line - 1) last[1] = line;
    else ranges.push([line, line]);
  }
  return ranges;
}

export function shareText(share: Share): string {
  return `${percent(share)} (${number(share.reached)} of ${number(share.total)})`;
}

/** A row for each file with the first of these lines, and one that counts the rest. */
function listing(files: FileCoverage[], linesOf: (file: FileCoverage) => number[]): string[] {
  const all = files.map((one) => ({ file: one.file, lines: linesOf(one) })).filter(({ lines }) => lines.length > 0);
  const shown = all
    .slice(0, MAX_FILES)
    .map(({ file, lines }) => ({ file, ranges: rangesOf(lines).slice(0, MAX_RANGES) }));
  const listed = shown.flatMap(({ ranges }) => ranges).reduce((sum, [first, last]) => sum + last - first + 1, 0);
  const unlisted = all.reduce((sum, { lines }) => sum + lines.length, 0) - listed;
  const spelt = ([first, last]: [number, number]): string => (first === last ? `${first}` : `${first}-${last}`);
  return [
    ...shown.map(({ file, ranges }) => `  ${shortSite(file)}: ${ranges.map(spelt).join(', ')}`),
    ...(unlisted > 0 ? [`  and ${plural(unlisted, 'more line')}; --coverage FILE writes them all.`] : []),
  ];
}

/** An error path that shares a line with its test, as in "if (!p) return -ENOMEM", is missed only as a branch. */
function partlyRun({ missedLines, missedBranches }: FileCoverage): number[] {
  const missed = new Set(missedLines);
  return missedBranches.filter((line) => !missed.has(line));
}

export function coverageLines({ lines, branches, files }: Coverage): string[] {
  if (lines.total === 0) return [];
  const never = listing(files, ({ missedLines }) => missedLines);
  const partly = listing(files, partlyRun);
  return [
    `Reached ${shareText(lines)} of the driver's lines and ${shareText(branches)} of its branches.${never.length > 0 ? ' Never run:' : ''}`,
    ...never,
    ...(partly.length > 0 ? ['With a branch never taken:', ...partly] : []),
  ];
}
