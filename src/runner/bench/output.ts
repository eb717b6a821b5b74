// A study's result for a terminal, and as CSV.
import { stringify } from 'csv-stringify/sync';
import { number, plural, printable, table } from '../io/text.js';
import { formatFinding } from '../output/finding.js';
import { type StudyResult, tableCells } from '../studies/result.js';
import { LATENCIES, type Latency } from '../studies/study.js';

export function assumptions({ latencies }: StudyResult): string {
  const each = Object.entries(latencies).map(([key, microseconds]) => {
    const { of, flag } = LATENCIES[key as Latency];
    return `${of} takes ${number(microseconds)} µs (${flag})`;
  });
  return each.length > 0 ? `Assumed: ${each.join('; ')}.` : 'No device takes part, so no latency is assumed.';
}

const warningLines = ({ warnings }: StudyResult): string[] => warnings.map((warning) => `Warning: ${warning}`);

/** What CSV has no place for. */
export function remarkLines(result: StudyResult): string[] {
  return [...result.findings.flatMap(formatFinding), assumptions(result), ...warningLines(result)];
}

export function studyLines(result: StudyResult): string[] {
  const { study, question, tables, repeats, seconds, seed, linux, findings } = result;
  return [
    ...findings.flatMap(formatFinding),
    `${study}: ${question}`,
    assumptions(result),
    ...tables.flatMap((one) => ['', one.title, ...table(tableCells(one), '  ')]),
    '',
    `Medians of ${plural(repeats, 'repeat')}, ± half their range; ${seconds.toFixed(1)} s, seed ${seed}, Linux ${linux}.`,
    'The figures compare protocols in the simulator; they do not predict hardware.',
    ...warningLines(result),
  ];
}

/** One line for each figure, so that all studies have the same columns. */
export function studyCsv({ study, tables }: StudyResult): string {
  const records = tables.flatMap(({ name, variable, metrics, rows }) =>
    rows.flatMap(({ series, x, values }) =>
      metrics
        .filter(({ key }) => key in values)
        .map(({ key, unit }) => ({ study, table: name, series, variable, x, metric: key, unit, ...values[key] })),
    ),
  );
  const columns = ['study', 'table', 'series', 'variable', 'x', 'metric', 'unit', 'median', 'min', 'max'];
  return stringify(records, { header: true, columns, cast: { string: printable } });
}
