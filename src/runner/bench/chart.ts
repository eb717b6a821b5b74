// A study as one SVG picture: a panel for each charted metric, a line for each series, whiskers for the repeats.
import { scaleLinear, scaleLog, scalePoint } from 'd3-scale';
import { line, symbol, symbolsFill } from 'd3-shape';
import { create } from 'xmlbuilder2';
import { formatFigure, type Metric, metricHeading, type StudyResult, type StudyTable } from '../studies/result.js';

type Element = ReturnType<typeof create>;

const COLUMNS = 3;
const MARGIN = 16;
const PANEL = { width: 310, height: 240, left: 46, right: 16, top: 26, bottom: 44 };
const WIDTH = 2 * MARGIN + COLUMNS * PANEL.width;
const LINE_HEIGHT = 20;
/** A generous mean, as the viewer chooses the font. */
const LETTER_WIDTH = 6.8;
/** Told apart with any colour vision; each series has a shape of its own too. */
const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#222222', '#8c510a'];
const INK = '#222222';
const FAINT = '#666666';
const GRID = '#e4e4e4';
const REFERENCE_DASHES = ['6 4', '2 3'];

interface Look {
  colour: string;
  dashes?: string;
  marker?: string;
}

const round = (value: number): number => Math.round(value * 10) / 10;

function text(
  parent: Element,
  x: number,
  y: number,
  content: string,
  style: Record<string, string | number> = {},
): void {
  // XML cannot hold control characters, and the builder leaves what looks like an entity as it is.
  const safe = content.replace(/[\p{Cc}\p{Cs}\ufffe\uffff]/gu, '\ufffd').replaceAll('&', '&amp;');
  parent.ele('text', { x: round(x), y: round(y), fill: INK, ...style }).txt(safe);
}

function looksOf({ rows }: StudyTable): Map<string, Look> {
  const looks = new Map<string, Look>();
  let [measured, references] = [0, 0];
  for (const { series, reference } of rows) {
    if (looks.has(series)) continue;
    if (reference) {
      looks.set(series, { colour: FAINT, dashes: REFERENCE_DASHES[references++ % REFERENCE_DASHES.length] });
    } else {
      const marker = symbol(symbolsFill[measured % symbolsFill.length], 36)() as string;
      looks.set(series, { colour: COLOURS[measured++ % COLOURS.length], marker });
    }
  }
  return looks;
}

function drawLine(parent: Element, points: [number, number][], { colour, dashes }: Look): void {
  const stroke = dashes ? { 'stroke-dasharray': dashes, 'stroke-width': 1.2 } : { 'stroke-width': 1.8 };
  parent.ele('path', { d: line().digits(1)(points), fill: 'none', stroke: colour, ...stroke });
}

function drawMarker(parent: Element, x: number, y: number, { colour, marker }: Look): void {
  if (marker) parent.ele('path', { d: marker, transform: `translate(${round(x)},${round(y)})`, fill: colour });
}

function valueAxis(metric: Metric, values: number[]): { y: (value: number) => number; ticks: number[] } {
  const range = [PANEL.height - PANEL.bottom, PANEL.top];
  const positive = values.filter((value) => value > 0);
  const [least, most] = [Math.min(...positive), Math.max(...positive)];
  // A logarithmic axis has no place for zero, and is no help within one power of ten.
  if (metric.chart === 'log' && positive.length === values.length && most > 10 * least) {
    const y = scaleLog([least, most], range).nice();
    return { y, ticks: y.ticks().filter((tick) => tick.toExponential(0).startsWith('1')) };
  }
  const y = scaleLinear([0, positive.length > 0 ? most : 1], range).nice(5);
  return { y, ticks: y.ticks(5) };
}

function drawPanel(panel: Element, table: StudyTable, metric: Metric, looks: Map<string, Look>): void {
  const points = table.rows
    .filter(({ values }) => Object.hasOwn(values, metric.key))
    .map(({ series, x, values }) => ({ series, x, ...values[metric.key] }));
  const steps = [...new Set(table.rows.map((row) => row.x))].sort((a, b) => a - b);
  const [left, right, floor] = [PANEL.left, PANEL.width - PANEL.right, PANEL.height - PANEL.bottom];
  const x = scalePoint(steps, [left, right]).padding(0.25) as (step: number) => number;
  const { y, ticks } = valueAxis(
    metric,
    points.flatMap(({ min, max }) => [min, max]),
  );

  text(panel, left, 14, metricHeading(metric), { 'font-weight': 'bold' });
  for (const tick of ticks) {
    panel.ele('path', { d: `M${left},${round(y(tick))}H${right}`, stroke: GRID });
    text(panel, left - 6, y(tick) + 4, formatFigure(tick), { 'text-anchor': 'end', fill: FAINT });
  }
  const centred = { 'text-anchor': 'middle', fill: FAINT };
  for (const step of steps) text(panel, x(step), floor + 17, String(step), centred);
  text(panel, (left + right) / 2, floor + 33, table.variable, centred);

  for (const [series, look] of looks) {
    const own = points.filter((point) => point.series === series).sort((a, b) => a.x - b.x);
    if (own.length === 0) continue;
    drawLine(
      panel,
      own.map((point) => [x(point.x), y(point.median)]),
      look,
    );
    for (const point of own) {
      const [at, low, high] = [x(point.x), y(point.min), y(point.max)].map(round);
      if (low !== high)
        panel.ele('path', { d: `M${at},${low}V${high}m-3,0h6M${at - 3},${low}h6`, stroke: look.colour, opacity: 0.6 });
      drawMarker(panel, at, y(point.median), look);
    }
  }
}

/** Returns the y below it. */
function drawLegend(svg: Element, top: number, looks: Map<string, Look>): number {
  let [x, y] = [MARGIN, top];
  for (const [series, look] of looks) {
    const width = 46 + series.length * LETTER_WIDTH;
    if (x > MARGIN && x + width > WIDTH) [x, y] = [MARGIN, y + LINE_HEIGHT];
    drawLine(
      svg,
      [x, x + 24].map((end) => [end, y - 4]),
      look,
    );
    drawMarker(svg, x + 12, y - 4, look);
    text(svg, x + 30, y, series);
    x += width;
  }
  return y + LINE_HEIGHT / 2;
}

/** Returns the y below it. */
function drawTable(svg: Element, top: number, table: StudyTable): number {
  const looks = looksOf(table);
  const metrics = table.metrics.filter(({ chart }) => chart);
  text(svg, MARGIN, top + LINE_HEIGHT, table.title, { 'font-size': 14, 'font-weight': 'bold' });
  const start = drawLegend(svg, top + 2 * LINE_HEIGHT, looks);
  metrics.forEach((metric, i) => {
    const [x, y] = [MARGIN + (i % COLUMNS) * PANEL.width, start + Math.floor(i / COLUMNS) * PANEL.height];
    drawPanel(svg.ele('g', { transform: `translate(${x},${y})` }), table, metric, looks);
  });
  return start + Math.ceil(metrics.length / COLUMNS) * PANEL.height;
}

/** A whole `<svg>` element with no script, style sheet or ids, so it can be a file or sit inside a page. */
export function studyChart({ study, question, tables, repeats, host, mode }: StudyResult): string {
  const svg = create().ele('http://www.w3.org/2000/svg', 'svg', {
    role: 'img',
    'font-family': 'system-ui, sans-serif',
    'font-size': 12,
  });
  svg.ele('rect', { width: '100%', height: '100%', fill: '#ffffff' });
  text(svg, MARGIN, 28, `${study}: ${question}`, { 'font-size': 17, 'font-weight': 'bold' });
  const end = tables.reduce((top, table) => drawTable(svg, top, table), 38);
  const clock = mode === 'virtual' ? 'In virtual time' : `${host.cpu}, cores: ${host.cores}`;
  const method = `Medians of ${repeats}, with whiskers from least to greatest. ${clock}.`;
  text(svg, MARGIN, end + 14, `${method} This compares protocols; it does not predict hardware.`, { fill: FAINT });
  const height = end + 14 + MARGIN;
  svg.att({ width: WIDTH, height, viewBox: `0 0 ${WIDTH} ${height}` });
  return `${svg.end({ headless: true })}\n`;
}
