import type { LockStatistics } from '../../shared/lockdep/lock-stats.js';
import { number, plural, table } from '../io/text.js';
import type { Report, Stats } from '../lab/meter.js';
import type { Mismatch } from '../runs/run.js';
import { coverageLines } from './coverage.js';

const CONTENDED_LOCKS = 5;
const MAX_RESULT = 300;

export function rate(count: number, seconds: number): string {
  return `${number(count / Math.max(seconds, 0.001))}/s`;
}

export function eventCounts({ lockDrops, seqRetries, secondPasses, uffdFaults }: Stats): string {
  return [
    plural(lockDrops, 'lock drop'),
    plural(seqRetries, 'sequence retry', 'sequence retries'),
    plural(secondPasses, 'second pass', 'second passes'),
    plural(uffdFaults, 'uffd fault'),
  ].join(', ');
}

/** What was reached of the machine and, where nothing was found, of the driver. */
export function pathLines({ paths, coverage, findings }: Report): string[] {
  const counts = Object.values(paths);
  return [
    `Reached ${counts.filter(Boolean).length} of the machine's ${counts.length} paths, not all of which every driver can reach; --json lists them.`,
    ...(paths.deviceFault === 0 && !paths.jobRun
      ? ["No device access faulted, so the driver's fault callback never ran."]
      : []),
    ...(coverage && findings.length === 0 ? coverageLines(coverage) : []),
  ];
}

export function lockLines(locks: readonly LockStatistics[], all: boolean): string[] {
  if (locks.length === 0) return [];
  const rows = (all ? locks : locks.slice(0, CONTENDED_LOCKS)).map(({ name, acquisitions, waits, waitMs, holdMs }) => [
    name,
    number(acquisitions),
    number(waits),
    number(waitMs),
    ...(all ? [number(holdMs)] : []),
  ]);
  return table([
    [all ? 'Locks' : 'Most contended locks', 'taken', 'waits', 'waited ms', ...(all ? ['held ms'] : [])],
    ...rows,
  ]);
}

export function mismatchLines({ file, line, operation, expected, actual }: Mismatch): string[] {
  const shorten = (result: string): string =>
    result.length > MAX_RESULT ? `${result.slice(0, MAX_RESULT)}...` : result;
  return [`${file}:${line}: ${operation}`, `  expected: ${shorten(expected)}`, `  actual:   ${shorten(actual)}`];
}

export function verdictLine({ findings, untested }: Report): string {
  if (findings.length === 0 && untested) return 'No verdict.';
  return findings.length === 0 ? 'No findings.' : `${plural(findings.length, 'finding')}.`;
}

export function skipLines(
  { skipped = [] }: { skipped?: { title: string; times: number }[] },
  spelt: (times: number) => string = (times) => plural(times, 'time'),
): string[] {
  return skipped.map(({ title, times }) =>
    times > 0 ? `Passed over "${title}" ${spelt(times)}.` : `"${title}" was to be passed over, but never came.`,
  );
}
