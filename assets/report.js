// Draws a replay's lanes. Only the rows in view exist as elements, so a long trace costs no more than a short one.
// The data comes from src/runner/html/trace-data.ts. Its texts are users', and go only into text nodes and titles.
const ROW = 20;
const TRACK = 17;
const NUMBER_WIDTH = 56;
const SITE_WIDTH = 176;
const LEAST_TEXT_WIDTH = 150;
/** The last lane's texts have no other to run on into. */
const LAST_LANE_EXTRA = 180;
const SPARE_ROWS = 10;

const BAD = '#c1121f';
const COLOURS = { invalidation: '#a85f00', 'pass-one': '#7b3fb5', 'pass-two': '#b82a86', wait: BAD };
const NAMES = { invalidation: 'invalidation', 'pass-one': 'pass 1', 'pass-two': 'pass 2', wait: 'waiting' };
const MARKS = { 'lock-drop': '#0b5cd5', retry: '#a85f00', inject: '#39424e', finding: BAD };
const MARK_NAMES = { 'lock-drop': 'lock drop', retry: 'retry', inject: 'injected failure' };
const LOCK_COLOURS = ['#0b5cd5', '#0a7a4b', '#00758a', '#6b6400', '#59636f', '#7a4a2b', '#3d3f99'];

const byId = (id) => document.getElementById(id);
const { actors, events, texts, sites, excerpts, ...data } = JSON.parse(byId('trace').textContent);
const [scroller, lanes, overview] = ['scroller', 'lanes', 'overview'].map(byId);

const count = events.step.length;
const kindOf = (index) => texts[events.kind[index]];
const textOf = (index) => texts[events.text[index]];
const siteOf = (index) => sites[events.site[index]] ?? '';
const failure = kindOf(count - 1) === 'finding' ? count - 1 : -1;

function unpack([kind, actor, label, start, end, track]) {
  return { kind: texts[kind], actor, label: texts[label], start, end, track };
}

const spans = data.spans.map(unpack);
const views = {
  key: { rows: data.keySteps, bars: data.keyBars.map(unpack) },
  all: { rows: [...events.step.keys()], bars: data.allBars.map(unpack) },
};
const fillsLane = ({ kind }) => kind === 'operation' || kind === 'wait';
const lockOf = ({ label }) => label.replace(/ of .*| \(read\)$|#\d+|@[a-z]+\d*/g, '');
const locksIn = (bars) => new Set(bars.filter(({ kind }) => kind === 'hold').map(lockOf));
const locks = [...new Set(['mmap_lock', ...locksIn(views.key.bars), ...locksIn(spans)])];

function colourOf(span) {
  return span.kind === 'hold' ? LOCK_COLOURS[locks.indexOf(lockOf(span)) % LOCK_COLOURS.length] : COLOURS[span.kind];
}

/** The step that opens or closes a bar is written in the bar's colour. */
const spanAt = new Map();
for (const span of spans) spanAt.set(span.start, span).set(span.end, span);

let view = views.key;
let columns = [];
let chosen = failure;
let overviewImage;

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

function placed(made, box, colour) {
  for (const [side, pixels] of Object.entries(box)) made.style[side] = `${pixels}px`;
  if (colour) made.style.setProperty('--colour', colour);
  return made;
}

/** The first row that shows this event or a later one. */
function rowOf(index) {
  let [low, high] = [0, view.rows.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (view.rows[middle] < index) low = middle + 1;
    else high = middle;
  }
  return low;
}

// The lanes.

function drawBar(bar, firstRow, endRow) {
  const { left, gutter, width } = columns[bar.actor];
  // Cut to the rows in view, which also keeps the label there.
  const top = Math.max(rowOf(bar.start), firstRow) * ROW + 1;
  const height = Math.min(rowOf(bar.end + 1), endRow + SPARE_ROWS) * ROW - 1 - top;
  const boxes = {
    operation: { left: left + 2, width: width - 3 },
    wait: { left: left + gutter, width: width - gutter - 4 },
  };
  const box = boxes[bar.kind] ?? { left: left + 4 + bar.track * TRACK, width: TRACK - 2 };
  const label = fillsLane(bar) ? '' : (NAMES[bar.kind] ?? bar.label);
  const made = placed(element('div', 'bar', label), { ...box, top, height }, colourOf(bar));
  made.dataset.kind = bar.kind;
  made.classList.toggle('shared', bar.kind === 'hold' && bar.label.endsWith(' (read)'));
  made.classList.toggle('unfinished', bar.end === count);
  return made;
}

function drawStep(row) {
  const index = view.rows[row];
  const kind = kindOf(index);
  const { left, gutter } = columns[events.actor[index]];
  const colour = MARKS[kind] ?? (spanAt.has(index) ? colourOf(spanAt.get(index)) : undefined);
  const site = siteOf(index).replace(/^.*[\\/]/, '');
  // A row has one text, which is read whole even if it covers the next lanes.
  const maxWidth = columns.at(-1).left + columns.at(-1).width - left - gutter;
  const step = element(
    'div',
    'step',
    element('span', 'number', events.step[index]),
    placed(element('span', 'text', textOf(index)), { left: left + gutter, maxWidth }, colour),
    placed(element('span', 'site', site), { right: 0, width: SITE_WIDTH }),
  );
  Object.assign(step.dataset, { index, kind });
  step.title = textOf(index);
  step.classList.toggle('marked', kind in MARKS);
  step.classList.toggle('round', index >= data.round?.[0] && index < data.round[1]);
  step.classList.toggle('failing', index === failure);
  step.classList.toggle('chosen', index === chosen);
  return placed(step, { top: row * ROW });
}

function draw() {
  const { rows, bars } = view;
  const first = Math.min(Math.floor(scroller.scrollTop / ROW), rows.length - 1);
  const end = Math.min(first + Math.ceil(scroller.clientHeight / ROW) + 1, rows.length);
  const inView = bars.filter((bar) => bar.end >= rows[first] && bar.start <= rows[end - 1]);
  const edges = [...columns.map(({ left }) => left), lanes.offsetWidth - SITE_WIDTH];
  lanes.replaceChildren(
    ...edges.map((left) => placed(element('div', 'divider'), { left })),
    ...inView.sort((a, b) => fillsLane(b) - fillsLane(a)).map((bar) => drawBar(bar, first, end)),
    ...Array.from({ length: end - first }, (_, i) => drawStep(first + i)),
  );
  const context = overview.getContext('2d');
  const scale = overview.height / rows.length;
  context.putImageData(overviewImage, 0, 0);
  context.strokeRect(0.5, first * scale, overview.width - 1, Math.max(3, (end - first) * scale));
}

/** The whole run in one strip: who runs when, and where the marks are. */
function paintOverview() {
  const { rows } = view;
  const [width, height] = [overview.clientWidth, overview.clientHeight].map((pixels) => Math.max(1, pixels));
  const context = Object.assign(overview, { width, height }).getContext('2d', { willReadFrequently: true });
  const [scale, lane] = [height / rows.length, width / actors.length];
  context.fillStyle = '#d8dde4';
  rows.forEach((index, row) =>
    context.fillRect(events.actor[index] * lane, Math.floor(row * scale), lane, Math.ceil(scale)),
  );
  rows.forEach((index, row) => {
    if (!(kindOf(index) in MARKS)) return;
    context.fillStyle = MARKS[kindOf(index)];
    context.fillRect(width / 4, Math.min((row + 0.5) * scale, height - 3), width / 2, 3);
  });
  overview.style.visibility = rows.length * ROW > height - ROW ? '' : 'hidden';
  overviewImage = context.getImageData(0, 0, width, height);
}

function drawLegend() {
  const entry = (name, className, colour, kind = '') => {
    const swatch = placed(element('i', className), {}, colour);
    swatch.dataset.kind = kind;
    return element('span', '', swatch, name);
  };
  const kinds = new Set([...view.bars.map(({ kind }) => kind), ...[...new Set(events.kind)].map((id) => texts[id])]);
  const present = (names) => Object.keys(names).filter((kind) => kinds.has(kind));
  byId('legend').replaceChildren(
    ...[...locksIn(view.bars)].map((label) => entry(label, 'bar', colourOf({ kind: 'hold', label }))),
    entry('held for read', 'bar shared', LOCK_COLOURS[0]),
    ...present(NAMES).map((kind) => entry(NAMES[kind], 'bar', COLOURS[kind], kind)),
    ...present(MARK_NAMES).map((kind) => entry(MARK_NAMES[kind], 'bar mark', MARKS[kind])),
  );
}

function layOut() {
  const gutters = actors.map(() => 4);
  for (const bar of view.bars)
    if (!fillsLane(bar)) gutters[bar.actor] = Math.max(gutters[bar.actor], 4 + (bar.track + 1) * TRACK);
  // The height comes first, since a scroll bar takes from the width.
  placed(lanes, { height: (view.rows.length + 0.5) * ROW });
  const spare = scroller.clientWidth - NUMBER_WIDTH - SITE_WIDTH - gutters.reduce((a, b) => a + b);
  const textWidth = Math.max(LEAST_TEXT_WIDTH, Math.floor((spare - LAST_LANE_EXTRA) / actors.length));
  let right = NUMBER_WIDTH;
  columns = gutters.map((gutter, actor) => {
    const left = right;
    right += gutter + textWidth + (actor === actors.length - 1 ? LAST_LANE_EXTRA : 0);
    return { left, gutter, width: right - left };
  });
  const heading = (name, width) => placed(element('span', '', name), { width });
  placed(lanes, { width: right + SITE_WIDTH });
  placed(byId('lane-names'), { width: right + SITE_WIDTH }).replaceChildren(
    heading('step ↓', NUMBER_WIDTH),
    ...actors.map((name, actor) => heading(name, columns[actor].width)),
    heading('driver line', SITE_WIDTH),
  );
  paintOverview();
  draw();
}

// The chosen step.

/** The step is the kernel's own, or comes after the part of a long run that has lines. */
function describeNoSource(index) {
  const note = element('p', 'faint', 'No line of the driver was recorded for this step.');
  const own = events.actor[index];
  const row = view.rows.findLastIndex((other) => other < index && events.actor[other] === own && siteOf(other));
  if (row < 0) return [note];
  const button = element('button', '', "Go to this actor's last step that has one");
  button.addEventListener('click', () => goTo(row));
  return [note, button];
}

function describeSource(index) {
  if (!siteOf(index)) return describeNoSource(index);
  const where = element('code', '', siteOf(index));
  const excerpt = excerpts[events.site[index]];
  if (!excerpt) return [where, element('p', 'faint', 'The file could not be read.')];
  const { first, line, lines } = excerpt;
  const digits = String(first + lines.length).length;
  const numbered = lines.map((text, i) =>
    element(first + i === line ? 'mark' : 'span', '', `${String(first + i).padStart(digits)} ${text}`),
  );
  return [where, Object.assign(element('pre', '', ...numbered), { id: 'source' })];
}

function describeActor(actor, open) {
  const labels = (kind) => open.filter((span) => span.actor === actor && span.kind === kind).map(({ label }) => label);
  const held = new Map();
  for (const label of labels('hold')) held.set(label, (held.get(label) ?? 0) + 1);
  const holds = [...held].map(([label, times]) => (times > 1 ? `${label} ×${times}` : label));
  const lines = [
    `holds ${holds.join(', ') || 'no lock'}`,
    ...labels('wait').map((label) => `waits for ${label}`),
    ...labels('invalidation').map((label) => `inside: ${label}`),
    ...labels('operation').map((label) => `running: ${label}`),
  ];
  const state = element('td', '', ...lines.map((text, i) => element('div', i === 0 ? 'holds' : 'faint', text)));
  return element('tr', '', element('th', '', actors[actor]), state);
}

function describeStep(index) {
  const own = events.actor[index];
  const open = spans.filter(({ start, end }) => start <= index && index < end);
  const busy = new Set([own, ...open.map(({ actor }) => actor)]);
  byId('detail').replaceChildren(
    element('h2', '', `Step ${events.step[index]}`),
    element('p', '', element('b', '', actors[own]), `: ${textOf(index)}`),
    ...describeSource(index),
    element('h2', '', 'Locks after this step'),
    element('table', '', ...[...busy].map((actor) => describeActor(actor, open))),
  );
}

function choose(index) {
  chosen = index;
  describeStep(index);
  draw();
}

/** Chooses a row, and scrolls to it if it is out of view. */
function goTo(wanted) {
  const row = Math.max(0, Math.min(wanted, view.rows.length - 1));
  const index = view.rows[row];
  const room = scroller.clientHeight - 2 * ROW;
  if (row * ROW < scroller.scrollTop || row * ROW > scroller.scrollTop + room)
    scroller.scrollTop = row * ROW - room / 2;
  const { left, width } = columns[events.actor[index]];
  if (left < scroller.scrollLeft || left + width > scroller.scrollLeft + scroller.clientWidth)
    scroller.scrollLeft = left + width - scroller.clientWidth;
  choose(index);
}

// The controls.

function showView() {
  view = byId('everything').checked || views.key.rows.length === 0 ? views.all : views.key;
  byId('status').textContent = `${view.rows.length.toLocaleString('en')} of ${count.toLocaleString('en')} events`;
  drawLegend();
  layOut();
  goTo(rowOf(chosen));
}

function find(words, direction) {
  const { rows } = view;
  const wanted = words.toLowerCase();
  const from = rowOf(chosen);
  for (let distance = 1; distance <= rows.length; distance++) {
    const row = (from + direction * distance + rows.length) % rows.length;
    const index = rows[row];
    const line = `${actors[events.actor[index]]} ${textOf(index)} ${kindOf(index)} ${siteOf(index)}`;
    if (line.toLowerCase().includes(wanted)) return row;
  }
  return -1;
}

// Rows are made anew at every scroll, so one listener serves them all.
lanes.addEventListener('click', ({ clientY }) => {
  const index = view.rows[Math.floor((clientY - lanes.getBoundingClientRect().top) / ROW)];
  if (index !== undefined) choose(index);
});
scroller.addEventListener('scroll', draw);
scroller.addEventListener('keydown', (event) => {
  const move = { ArrowUp: -1, ArrowDown: 1, Home: -count, End: count }[event.key];
  if (!move) return;
  event.preventDefault();
  goTo(rowOf(chosen) + move);
});
overview.addEventListener('click', ({ offsetY }) => goTo(Math.floor((offsetY / overview.height) * view.rows.length)));
byId('everything').addEventListener('change', showView);
byId('find').addEventListener('input', ({ target }) => target.setCustomValidity(''));
byId('find').addEventListener('keydown', ({ key, shiftKey, target }) => {
  if (key !== 'Enter' || target.value === '') return;
  const row = find(target.value, shiftKey ? -1 : 1);
  target.setCustomValidity(row < 0 ? 'No step that is shown has this text.' : '');
  if (target.reportValidity()) goTo(row);
});
byId('to-failure').addEventListener('click', () => goTo(rowOf(failure)));
byId('to-failure').hidden = failure < 0;

scroller.style.setProperty('--row', `${ROW}px`);
showView();
new ResizeObserver(layOut).observe(scroller);
