// A campaign, for the terminal.
import { number, plural } from '../io/text.js';
import { formatFinding } from '../output/finding.js';
import { eventCounts, pathLines, skipLines, verdictLine } from '../output/summary.js';
import type { Occurrences, SoakError, SoakReport } from './summary.js';

const batches = (count: number): string => plural(count, 'batch', 'batches');

function time(seconds: number): string {
  if (seconds < 120) return `${seconds.toFixed(1)} s`;
  return seconds < 7200 ? `${(seconds / 60).toFixed(1)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

export function occurrenceLines({ count, drivers, firstSeed, firstSeconds, command }: Occurrences): string[] {
  return [
    `  In ${batches(count)} of ${drivers.join(', ')}; first after ${time(firstSeconds)}, with seed ${firstSeed}:`,
    `    ${command}`,
    '',
  ];
}

export function errorLines(error: SoakError): string[] {
  const frames = (error.stack ?? []).map((frame) => `    at ${frame}`);
  return [`A batch ended without a verdict: ${error.title}`, ...frames, ...occurrenceLines(error)];
}

export function progressLine(report: SoakReport): string {
  const { paths, findings } = report.progress[report.progress.length - 1];
  const quiet = report.stats.seconds - report.lastLearnedSeconds;
  return `${batches(report.batches)}, ${plural(findings, 'finding')}, ${plural(paths, 'path')}, nothing new for ${time(quiet)}`;
}

export function soakLines(report: SoakReport): string[] {
  const { driver, shards, findings, errors, unlisted, stats, lastLearnedSeconds } = report;
  const [{ seed, shard }] = shards;
  const scope =
    shards.length > 1 ? `${shards.length} shards` : `seed ${seed}${shard === '1/1' ? '' : `, shard ${shard}`}`;
  return [
    ...findings.flatMap((finding) => [...formatFinding(finding), ...occurrenceLines(finding)]),
    ...errors.flatMap(errorLines),
    `${driver}, ${scope}: ${batches(report.batches)} in ${time(stats.seconds)} over the whole campaign`,
    `${plural(stats.ops, 'operation')}, ${plural(stats.schedules, 'schedule')}`,
    eventCounts(stats),
    ...pathLines(report),
    `The last new path or finding came after ${time(lastLearnedSeconds)}; nothing new for ${time(stats.seconds - lastLearnedSeconds)}.`,
    ...(unlisted > 0 ? [`${number(unlisted)} more are not listed, as there were too many titles.`] : []),
    ...skipLines(report, (times) => `in ${batches(times)}`),
    ...(errors.length > 0 ? [`${plural(errors.length, 'error')}.`] : []),
    ...report.warnings.map((warning) => `Warning: ${warning}`),
    errors.length > 0 && findings.length === 0 ? 'No verdict.' : verdictLine(report),
  ];
}
