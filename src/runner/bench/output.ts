// A study's result for a terminal, and as CSV.
import { stringify } from 'csv-stringify/sync';
import { number, plural, printable, table } from '../io/text.js';
import { formatFinding } from '../output/finding.js';
import { type StudyResult, type StudyTable, tableCells } from '../studies/result.js';
import { LATENCIES, type Latency } from '../studies/study.js';
import { changesOf } from './baseline.js';

export function assumptions({ latencies }: StudyResult): string {
  const each = Object.entries(latencies).map(([key, microseconds]) => {
    const { of, flag } = LATENCIES[key as Latency];
    return `${of} takes ${number(microseconds)} µs (${flag})`;
  });
  return each.length > 0 ? `Assumed: ${each.join('; ')}.` : 'No device takes part, so no latency is assumed.';
}

/** Nothing for real time. */
export function costLines({ costs }: StudyResult): string[] {
  if (!costs) return [];
  const each = Object.entries(costs).map(([name, nanoseconds]) => `${name} ${nanoseconds}`);
  return [`In virtual time, at these costs in ns (--cost): ${each.join(', ')}.`];
}

export function tableTitle({ title, simulated }: StudyTable): string {
  return simulated === undefined ? title : `${title} (for up to ${simulated} ms)`;
}

function baselineLines(result: StudyResult): string[] {
  if (!result.baseline) return [];
  const { tables, summary } = changesOf(result);
  return [
    '',
    `Changes since ${result.baseline.file}`,
    ...tables.flatMap(({ title, cells }) => ['', title, ...table(cells, '  ')]),
    '',
    ...summary,
  ];
}

const warningLines = ({ warnings }: StudyResult): string[] => warnings.map((warning) => `Warning: ${warning}`);

/** What CSV has no place for. */
export function remarkLines(result: StudyResult): string[] {
  return [
    ...result.findings.flatMap(formatFinding),
    assumptions(result),
    ...costLines(result),
    ...warningLines(result),
  ];
}

export function studyLines(result: StudyResult): string[] {
  const { study, question, tables, repeats, seconds, seed, linux, findings } = result;
  return [
    ...findings.flatMap(formatFinding),
    `${study}: ${question}`,
    assumptions(result),
    ...costLines(result),
    ...tables.flatMap((one) => ['', tableTitle(one), ...table(tableCells(one), '  ')]),
    ...baselineLines(result),
    '',
    `Medians of ${plural(repeats, 'repeat')}, ± half their range; ${seconds.toFixed(1)} s, seed ${seed}, Linux ${linux}.`,
    'The figures compare protocols in the simulator; they do not predict hardware.',
    ...warningLines(result),
  ];
}

const COLUMNS = ['study', 'table', 'series', 'variable', 'x', 'metric', 'unit', 'median', 'min', 'max'];
const BASELINE_COLUMNS = ['baseline_median', 'baseline_min', 'baseline_max', 'change', 'within_spread'];

/** One line for each figure, so that all studies have the same columns. */
export function studyCsv({ study, tables, baseline: compared }: StudyResult): string {
  const records = tables.flatMap(({ name, variable, metrics, rows }) =>
    rows.flatMap(({ series, x, values, baseline }) =>
      metrics
        .filter(({ key }) => key in values)
        .map(({ key, unit }) => {
          const [{ median, min, max }, old] = [values[key], baseline?.[key]];
          const beside = compared ? [old?.median, old?.min, old?.max, old?.change, old?.withinSpread] : [];
          return [study, name, series, variable, x, key, unit, median, min, max, ...beside];
        }),
    ),
  );
  const columns = compared ? [...COLUMNS, ...BASELINE_COLUMNS] : COLUMNS;
  return stringify(records, { header: true, columns, cast: { string: printable, boolean: String } });
}
