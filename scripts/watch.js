// Makes the watched build of the machine, for exhaustive search: each access to shared memory goes through
// src/shared/watch. So what a step depends on is never stated by hand, and no new code can be forgotten.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'acorn';
import { fullAncestor } from 'acorn-walk';
import MagicString from 'magic-string';

/** These only keep books, or run between runs. What they read has no bearing on what an actor does next. */
const UNWATCHED = [
  /^shared\/(arena|base|log|watch|strategy|lockdep)\//,
  /^shared\/actor\/(gate|holds|naming|raw-lock|virtual-clock|waits)/,
  /^shared\/sched\/(exhaustive|free|jitter|progress|schedule|virtual|wait-graph)/,
  /^shared\/memory\/names/,
  /^workers\/(jobs|workload|exhaustive|search)\//,
];
const CELLS = { i32: ['readWord', 'WatchedWord'], f64: ['readPair', 'WatchedPair'] };
const STAND_INS = {
  i32: ['watchedI32', ['fill', 'set', 'slice', 'subarray']],
  bytes: ['watchedBytes', ['fill', 'set', 'copyWithin', 'subarray']],
  Atomics: ['watchedAtomics', ['load', 'store', 'add', 'sub', 'and', 'or', 'exchange', 'compareExchange', 'notify']],
};

const FOREIGN = /^c(Words|Bytes|Doubles)$/;

const isTarget = (node, { type, left, argument }) =>
  (type === 'AssignmentExpression' && left === node) || (type === 'UpdateExpression' && argument === node);

/** A load `i32[x]` becomes `i32[readWord(x)]`, and the target of an update `new WatchedWord(x).value`. */
function watchElement(text, { object, end }, isStore, isUnseen) {
  const [read, cell] = CELLS[object.name];
  text.update(object.start, object.end + 1, isStore ? `new ${cell}(` : `${object.name}[${read}(`);
  text.update(end - 1, end, isStore ? `).${isUnseen ? 'unseen' : 'value'}` : ')]');
}

/** `i32[x] = y` becomes `writeWord(x, y)`. */
function watchAssignment(text, { left, end }) {
  text.update(left.object.start, left.object.end + 1, 'writeWord(');
  text.update(left.end - 1, text.original.indexOf('=', left.end) + 1, ',').appendLeft(end, ')');
}

/** Returns false for a use of the arena that it does not know. */
function watchUse(text, [node, parent, around, statement]) {
  if (parent.type !== 'MemberExpression' || parent.object !== node)
    return node.name === 'bytes' || parent.type === 'ImportSpecifier' || parent.callee?.object?.name === 'Atomics';
  if (parent.computed) {
    const isUnseen = statement.type === 'ExpressionStatement' && !/^(\|\||&&|\?\?)=$/.test(around.operator);
    if (node.name === 'i32' && around.operator === '=' && around.left === parent) watchAssignment(text, around);
    else if (node.name in CELLS) watchElement(text, parent, isTarget(parent, around), isUnseen);
    return node.name in CELLS;
  }
  if (node.name === 'Atomics' && FOREIGN.test(around.arguments?.[0].name)) return true;
  const [standIn, methods] = STAND_INS[node.name] ?? [];
  if (methods?.includes(parent.property.name)) text.update(node.start, node.end, standIn);
  return methods?.includes(parent.property.name);
}

/** `fileAt` names the source file of a position. */
function watch(code, fileAt) {
  const comments = [];
  const program = parse(code, { ecmaVersion: 'latest', sourceType: 'module', onComment: comments });
  const tagged = (tag) =>
    new Set(comments.filter(({ value }) => value.includes(tag)).map(({ end }) => code.slice(end).search(/\S/) + end));
  const [opaque, unwatched] = [tagged('@opaque'), tagged('@unwatched')];
  const text = new MagicString(code);
  fullAncestor(program, (node, _, trail) => {
    if (/^(FunctionDeclaration|MethodDefinition)$/.test(node.type) && opaque.delete(node.start)) {
      const { start, end } = (node.value ?? node).body;
      text.appendLeft(start, '{ return leaveOpaque(mindWord(0), mindWord(1), (() => ').appendRight(end, ')()); }');
    }
    if (FOREIGN.test(node.name) && trail.some(({ type }) => /Function/.test(type)))
      text.update(node.start, node.end, `(touchForeignMemory(), ${node.name})`);
    if (node.type !== 'Identifier' || !/^(i32|f64|bytes|Atomics)$/.test(node.name)) return;
    const file = fileAt(node.start);
    if (UNWATCHED.some((pattern) => pattern.test(file)) || trail.some(({ start }) => unwatched.has(start))) return;
    const { start, end } = trail.at(-2);
    if (!watchUse(text, trail.toReversed())) throw new Error(`${file}: cannot watch ${code.slice(start, end)}`);
  });
  if (opaque.size > 0) throw new Error('only a function declaration or a method may be tagged @opaque');
  return text.toString();
}

/** The bridge to a C driver is no part of the bundle, so it gets a copy of its folder. */
function buildWatchedBridge(dist) {
  const hooks = [
    "import { readWord, touchForeignMemory } from '../../shared/watch/state.js';",
    "import { readPair, WatchedPair, WatchedWord, watchedAtomics, watchedI32, writeWord } from '../../shared/watch/accessors.js';",
  ].join(' ');
  mkdirSync(join(dist, 'workers/c-watched'));
  for (const file of readdirSync(join(dist, 'workers/c')).filter((name) => name.endsWith('.js'))) {
    const code = watch(readFileSync(join(dist, 'workers/c', file), 'utf8'), () => `workers/c/${file}`);
    writeFileSync(
      join(dist, 'workers/c-watched', file),
      hooks + code.replace(/^import \{ touchForeignMemory, /m, 'import { '),
    );
  }
}

/** Writes watched.js beside machine.js. package.json chooses between them by the condition `mirrorlab-watched`. */
export function buildWatchedMachine(dist) {
  const code = readFileSync(join(dist, 'shared/bundle/machine.js'), 'utf8');
  const hooks = [
    'leaveOpaque',
    'mindWord',
    'writeWord',
    ...Object.values(CELLS).flat(),
    ...Object.values(STAND_INS).map(([name]) => name),
  ];
  const renamed = hooks.find((name) => code.includes(`${name}$`));
  if (renamed) throw new Error(`the machine has two things called ${renamed}`);
  const regions = [...code.matchAll(/^\/\/(?:#region)? \.build\/(.*)$/gm)];
  const watched = watch(code, (at) => regions.findLast(({ index }) => index <= at)?.[1] ?? '');
  writeFileSync(join(dist, 'shared/bundle/watched.js'), watched);
  buildWatchedBridge(dist);
}
