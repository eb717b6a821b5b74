// What of the driver has run, for a terminal.
import { type Coverage, percent, type Share } from '../coverage/counts.js';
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

export function coverageLines({ lines, branches, files }: Coverage): string[] {
  if (lines.total === 0) return [];
  const shown = files
    .filter(({ missedLines }) => missedLines.length > 0)
    .slice(0, MAX_FILES)
    .map(({ file, missedLines }) => ({ file, ranges: rangesOf(missedLines).slice(0, MAX_RANGES) }));
  const listed = shown.flatMap(({ ranges }) => ranges).reduce((sum, [first, last]) => sum + last - first + 1, 0);
  const unlisted = lines.total - lines.reached - listed;
  const spelt = ([first, last]: [number, number]): string => (first === last ? `${first}` : `${first}-${last}`);
  return [
    `Reached ${shareText(lines)} of the driver's lines and ${shareText(branches)} of its branches.${listed > 0 ? ' Never run:' : ''}`,
    ...shown.map(({ file, ranges }) => `  ${shortSite(file)}: ${ranges.map(spelt).join(', ')}`),
    ...(unlisted > 0 ? [`  and ${plural(unlisted, 'more line')}; --coverage FILE writes them all.`] : []),
  ];
}
