// What `bench STUDY --json` prints. Its keys are a released interface, and `report` reads it back.
import type { Finding } from '../../shared/base/finding.js';

export const STUDY_FORMAT = 'mirrorlab-study';
export const STUDY_VERSION = 2;

/** One figure over the repeats. */
export interface Spread {
  median: number;
  min: number;
  max: number;
}

/** The baseline's figure, and how the new one stands to it. */
export interface Comparison extends Spread {
  /** Of the median, as a share of the baseline's; null if that was zero and the new one is not. */
  change: number | null;
  /** The two ranges of repeats meet, so the change may be chance. */
  withinSpread: boolean;
}

export interface Metric {
  key: string;
  label: string;
  /** Such as "µs" or "%"; empty for a plain count or ratio. */
  unit: string;
  /** The scale of its panel in the chart. Without one it is in the table only. */
  chart?: 'linear' | 'log';
}

export interface StudyRow {
  /** What is compared: a driver, a variant of one, or a lock. */
  series: string;
  x: number;
  /** By metric key. A metric that does not apply to the row is left out. */
  values: Record<string, Spread>;
  /** Worked out from the settings, and not measured. */
  reference?: boolean;
  /** By metric key, for the figures that the baseline has too. */
  baseline?: Record<string, Comparison>;
}

/** One experiment: each series at each value of one variable. */
export interface StudyTable {
  name: string;
  title: string;
  /** What `x` counts. */
  variable: string;
  /** Virtual time: the milliseconds that each row ran in each repeat. */
  simulated?: number;
  metrics: Metric[];
  rows: StudyRow[];
}

export interface StudyResult {
  format: typeof STUDY_FORMAT;
  /** A stored study keeps its own. */
  version: 1 | typeof STUDY_VERSION;
  ok: boolean;
  untested?: string[];
  study: string;
  question: string;
  /** Whose time the figures are in: the host's, or that of `costs`. */
  mode: 'real' | 'virtual';
  seed: number;
  repeats: number;
  seconds: number;
  host: { cpu: string; cores: number; os: string; node: string; mirrorlab: string };
  /** The kernel that was followed, as `--linux` names it. */
  linux: string;
  /** The assumed latencies in microseconds, by option name: `tlbLatency` is `--tlb-latency`. */
  latencies: Record<string, number>;
  /** Virtual time: nanoseconds, by the names that `--cost` takes. */
  costs?: Record<string, number>;
  /** The earlier result that rows are compared with. */
  baseline?: { file: string };
  /** What a reader must know to judge the figures, such as more threads than cores. */
  warnings: string[];
  tables: StudyTable[];
  /** A driver that breaks a rule is measured no further. */
  findings: Finding[];
}

export function metricHeading({ label, unit }: Metric): string {
  return unit ? `${label} (${unit})` : label;
}

/** At least three significant digits, with k and M for large values. */
export function formatFigure(value: number): string {
  if (value >= 100 && value < 1e4) return String(Math.round(value));
  const rounded = Number(value.toPrecision(3));
  const [divisor, suffix] = rounded >= 1e6 ? [1e6, 'M'] : rounded >= 1e4 ? [1e3, 'k'] : [1, ''];
  return `${Number((rounded / divisor).toPrecision(3))}${suffix}`;
}

/** The median, and half the range of the repeats as a share of it; the range itself where that says more. */
export function formatSpread({ median, min, max }: Spread): string {
  if (min === max) return formatFigure(median);
  const share = (max - min) / 2 / median;
  return `${formatFigure(median)} ${share < 1 ? `±${Math.round(100 * share)}%` : `(${formatFigure(min)}..${formatFigure(max)})`}`;
}

/** A table as text, headings first. */
export function tableCells({ variable, metrics, rows }: StudyTable): string[][] {
  return [
    ['', variable, ...metrics.map(metricHeading)],
    ...rows.map(({ series, x, values }) => [
      series,
      String(x),
      ...metrics.map(({ key }) => (Object.hasOwn(values, key) ? formatSpread(values[key]) : '')),
    ]),
  ];
}
