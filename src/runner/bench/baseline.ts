// Sets a study's figures beside those of an earlier run.
import { InputError } from '../io/errors.js';
import { quote } from '../io/suggest.js';
import { plural } from '../io/text.js';
import {
  type Comparison,
  formatFigure,
  metricHeading,
  type Spread,
  type StudyResult,
  type StudyRow,
  type StudyTable,
} from '../studies/result.js';
import { LATENCIES, type Latency } from '../studies/study.js';

export interface Baseline {
  file: string;
  result: StudyResult;
}

const YOURS = /^yours \(.*\)/s;
/** With fewer, two ranges of equal figures often fail to meet. */
const FEW_REPEATS = 4;

const isYours = ({ series }: StudyRow): boolean => YOURS.test(series);
/** A patched driver may be in another file, or have other options. */
const identityOf = ({ series, x }: StudyRow): string => `${x} ${series.replace(YOURS, 'yours')}`;
const measuredRows = (tables: StudyTable[]): StudyRow[] =>
  tables.flatMap(({ rows }) => rows).filter(({ reference }) => !reference);

/** Called before anything is measured. */
export function assertComparable({ file, result }: Baseline, study: string, mode: StudyResult['mode']): void {
  if (result.study !== study)
    throw new InputError(`${file}: the baseline is of the study ${quote(result.study)}, not of ${study}`);
  if (result.mode !== mode) {
    const advice = mode === 'real' ? 'add --virtual' : 'drop --virtual';
    throw new InputError(
      `${file}: the baseline is in ${result.mode} time, which cannot be compared with ${mode} time; ${advice}, or measure it again`,
    );
  }
  if (measuredRows(result.tables).length === 0) throw new InputError(`${file}: the baseline has no figures`);
}

function compare(now: Spread, before: Spread): Comparison {
  const change = now.median === before.median ? 0 : Number((now.median / before.median - 1).toPrecision(4));
  const withinSpread = now.min <= before.max && before.min <= now.max;
  return { ...before, change: Number.isFinite(change) ? change : null, withinSpread };
}

function compareTable(table: StudyTable, before: StudyTable | undefined): StudyTable {
  const earlier = new Map(before?.rows.map((row) => [identityOf(row), row.values]));
  const rows = table.rows.map((row): StudyRow => {
    const values = earlier.get(identityOf(row)) ?? {};
    const keys = Object.keys(row.values).filter((key) => Object.hasOwn(values, key));
    if (row.reference || keys.length === 0) return row;
    return { ...row, baseline: Object.fromEntries(keys.map((key) => [key, compare(row.values[key], values[key])])) };
  });
  return { ...table, rows };
}

/** What a figure depends on beside the driver, by the words for it. */
function conditionsOf({ mode, latencies, costs = {}, linux, host, tables, seed }: StudyResult): Map<string, string> {
  const real: [string, string][] = [
    ['the host', `${host.cpu} with ${plural(host.cores, 'core')} and ${host.os}`],
    ['Node', host.node],
  ];
  const virtual: [string, string][] = [
    ["a row's virtual time (--duration)", `${tables[0]?.simulated} ms`],
    ['--seed', String(seed)],
  ];
  return new Map([
    ...Object.entries(latencies).map(([key, us]): [string, string] => [
      LATENCIES[key as Latency]?.flag ?? key,
      `${us} µs`,
    ]),
    ...Object.entries(costs).map(([name, ns]): [string, string] => [`--cost ${name}`, `${ns} ns`]),
    ['--linux', linux],
    ['mirrorlab', host.mirrorlab],
    ...(mode === 'real' ? real : virtual),
  ]);
}

function caveats(now: StudyResult, before: StudyResult): string[] {
  const earlier = conditionsOf(before);
  const found = [...conditionsOf(now)]
    .filter(([what, value]) => earlier.get(what) !== value)
    .map(
      ([what, value]) => `In the baseline ${what} was ${earlier.get(what) ?? 'not stated'}, and now it is ${value}.`,
    );
  const [rows, earlierRows] = [measuredRows(now.tables), measuredRows(before.tables)];
  const unmatched = rows.filter(({ baseline }) => !baseline);
  if (unmatched.length > 0) {
    const whose = unmatched.some(isYours) && !earlierRows.some(isYours) ? ': it has no figures of your driver' : '';
    found.push(`The baseline lacks ${plural(unmatched.length, 'row')} of this run${whose}.`);
  }
  if (earlierRows.some(isYours) && !rows.some(isYours))
    found.push('The baseline has figures of a driver of yours (--driver), and this run has none.');
  if (before.version < now.version) found.push('The baseline is from an earlier release of mirrorlab.');
  if (before.findings.length > 0) found.push('In the baseline a driver broke a rule.');
  if (Math.min(now.repeats, before.repeats) < FEW_REPEATS)
    found.push(`With fewer than ${FEW_REPEATS} repeats in a run, a change beyond the spread may well be chance.`);
  return found;
}

export function withBaseline(result: StudyResult, { file, result: before }: Baseline): StudyResult {
  const earlier = new Map(before.tables.map((table) => [table.name, table]));
  const tables = result.tables.map((table) => compareTable(table, earlier.get(table.name)));
  const compared = { ...result, baseline: { file }, tables };
  return { ...compared, warnings: [...result.warnings, ...caveats(compared, before)] };
}

function amountOf(change: number | null): string {
  if (change === null) return 'up';
  if (change >= 1) return `${formatFigure(1 + change)} times`;
  return `${change > 0 ? '+' : '-'}${formatFigure(Math.abs(100 * change))}%`;
}

function formatChange({ median, change, withinSpread }: Comparison): string {
  if (change === 0) return 'same';
  const amount = amountOf(change);
  return withinSpread ? `(${amount})` : `${amount}, from ${formatFigure(median)}`;
}

function tallyOf(whose: string, rows: StudyRow[]): string[] {
  const figures = rows.flatMap(({ baseline = {} }) => Object.values(baseline));
  const moved = figures.filter(({ withinSpread }) => !withinSpread).length;
  return figures.length > 0
    ? [`${whose}: ${moved} of ${plural(figures.length, 'figure')} moved beyond the spread.`]
    : [];
}

export interface Changes {
  /** Cells as text, headings first. */
  tables: { title: string; cells: string[][] }[];
  summary: string[];
}

/** The user's rows if any were compared, and otherwise all. */
export function changesOf({ tables }: StudyResult): Changes {
  const compared = measuredRows(tables).filter(({ baseline }) => baseline);
  const [yours, others] = [compared.filter(isYours), compared.filter((row) => !isYours(row))];
  const shown = new Set(yours.length > 0 ? yours : others);
  const changed = tables.map(({ title, variable, metrics, rows }) => ({
    title,
    cells: [
      ['', variable, ...metrics.map(metricHeading)],
      ...rows
        .filter((row) => shown.has(row))
        .map(({ series, x, baseline = {} }) => [
          series,
          String(x),
          ...metrics.map(({ key }) => (Object.hasOwn(baseline, key) ? formatChange(baseline[key]) : '')),
        ]),
    ],
  }));
  return {
    tables: changed.filter(({ cells }) => cells.length > 1),
    summary: [
      shown.size > 0
        ? 'A change in brackets is within the spread: the ranges of the two runs meet.'
        : 'No row is in both runs.',
      ...tallyOf('Your driver', yours),
      ...tallyOf('The built-in rows', others),
    ],
  };
}
