// Turns one of the user's files into CommonJS with the same line numbers, and notes what the loader will check.
import { pathToFileURL } from 'node:url';
import { type AnyNode, parse, type Program } from 'acorn';
import { PROBE_BASE } from '../../shared/base/probes.js';
import type { CompiledFile, Import } from '../../workers/loader/protocol.js';
import { InputError } from '../io/errors.js';
import { readablePath } from '../io/sites.js';
import { mayExportDriver } from './default-export.js';
import { jitiFor } from './jiti.js';
import { markPrinting } from './printing.js';
import { findStateChanges } from './private-state.js';
import { markProbes, probeMap } from './probes.js';
import { markReturns } from './returns.js';
import { eachNode, nameOf, Scopes, type Trail } from './scopes.js';

const DEFAULT_EXPORT = /^\s*(export default\b|module\.exports\s*=|export \{.*\bdefault\b)/;
const REEXPORT = /^Object\.(defineProperty\(exports,|keys\(_\w+\)\.forEach)/;
const FAILURE = 'exports.__JITI_ERROR__ = ';

/** Imports are moved to the top. One that kept its line would push down all the code that stood before it. */
const UNPLACE_IMPORTS = {
  visitor: {
    Program({ node }: { node: { body: { source?: unknown; loc: unknown }[] } }): void {
      for (const statement of node.body) if (statement.source) statement.loc = null;
    },
  },
};

function refusal(path: string, line: number, message: string): InputError {
  const cause = message.split('\n')[0].replace(`${path}: `, '');
  return new InputError(`${readablePath(path)}:${line}: ${cause.replace(/\s*\(\d+:\d+\):?\s*$/, '').trim()}`);
}

function toCommonJs(path: string, source: string): string {
  const code = jitiFor(import.meta.url).transform({
    source,
    filename: path,
    ts: /\.([cm]?ts|tsx)$/.test(path),
    interopDefault: true,
    babel: { comments: false, plugins: [UNPLACE_IMPORTS] },
  });
  if (!code.startsWith(FAILURE)) return code;
  const { line, message } = JSON.parse(code.slice(FAILURE.length)) as { line: number; message: string };
  throw refusal(path, line || Number(/^\S*>\D*(\d+) \|/m.exec(message)?.[1] ?? 1), message);
}

function parseCompiled(path: string, code: string): Program {
  let program: Program;
  try {
    program = parse(code, { ecmaVersion: 'latest', locations: true, allowAwaitOutsideFunction: true });
  } catch (cause) {
    const { loc, message } = cause as SyntaxError & { loc?: { line: number } };
    throw refusal(path, loc?.line ?? 1, message);
  }
  eachNode(program, (node, trail) => {
    if (
      (node.type === 'AwaitExpression' || (node.type === 'ForOfStatement' && node.await)) &&
      !trail.some(({ type }) => type.includes('Function'))
    )
      throw refusal(path, lineOf(node), 'a driver loads synchronously on every thread, so it cannot use await');
  });
  return program;
}

function lineOf(node: AnyNode): number {
  return node.loc?.start.line ?? 1;
}

/** The exports that one use of a module takes, with their lines; "*" where that cannot be told. */
function takenBy(use: Trail): [string, number][] {
  const [parent, node] = use.slice(-2);
  const pattern = parent.type === 'VariableDeclarator' && parent.id.type === 'ObjectPattern' && parent.id;
  return (pattern ? pattern.properties : [parent.type === 'MemberExpression' ? parent : node]).map((taker) => [
    nameOf(taker) ?? '*',
    lineOf(taker),
  ]);
}

function findImports(program: Program, scopes: Scopes, source: string, holders: Set<string>): Import[] {
  const imports: Import[] = [];
  eachNode(program, (node, trail) => {
    if (node.type !== 'CallExpression' || node.callee.type !== 'Identifier' || node.callee.name !== 'require') return;
    const [argument] = node.arguments;
    if (argument?.type !== 'Literal' || scopes.find('require', trail)) return;
    const specifier = String(argument.value);
    // The call may be wrapped in a helper of the compiler's.
    const holder = trail.slice(-3).find(({ type }) => type === 'VariableDeclarator');
    const name = holder?.type === 'VariableDeclarator' && holder.id.type === 'Identifier' && holder.id.name;
    const whole = name && trail.at(-2)?.type !== 'MemberExpression';
    if (whole) holders.add(name);
    const uses = whole ? (scopes.find(name, trail)?.uses ?? []) : [trail];
    const written = source
      .split('\n')
      .findIndex((text) => [...`'"`].some((mark) => text.includes(mark + specifier + mark)));
    imports.push({ specifier, line: written + 1 || lineOf(node), names: uses.flatMap(takenBy) });
  });
  return imports;
}

/** Whether the user wrote this top-level statement. The compiler adds helper functions, and getters for re-exports. */
function isWritten(statement: AnyNode, code: string, words: Set<string>): boolean {
  if (statement.type === 'FunctionDeclaration')
    return words.has(statement.id?.name ?? '') || /^_default\d*$/.test(statement.id?.name ?? '');
  return !(REEXPORT.test(code.slice(statement.start, statement.start + 200)) && !words.has('exports'));
}

export function compile(path: string, source: string): CompiledFile {
  const code = toCommonJs(path, source);
  const program = parseCompiled(path, code);
  const scopes = new Scopes(program);
  const holders = new Set<string>();
  const imports = findImports(program, scopes, source, holders);
  const keys: CompiledFile['keys'] = [];
  const read = new Set<string>();
  eachNode(program, (node) => {
    if (node.type === 'ObjectExpression')
      for (const entry of node.properties) keys.push([nameOf(entry) ?? '', lineOf(entry)]);
    if (node.type === 'ObjectPattern') for (const entry of node.properties) read.add(nameOf(entry) ?? '');
    if (node.type === 'MemberExpression') read.add(nameOf(node) ?? '');
    if (node.type === 'Literal' && typeof node.value === 'string') read.add(node.value);
  });
  // The compiler's helpers and temporaries are not the user's state.
  const words = new Set(source.match(/[\p{ID_Continue}$]+/gu));
  const changes = findStateChanges(program, scopes, holders).filter(({ name }) => words.has(name));
  const exportLine = source.split('\n').findIndex((text) => DEFAULT_EXPORT.test(text)) + 1;
  const printing = markPrinting(code, program, scopes);
  const parsed = printing === code ? program : parseCompiled(path, printing);
  const written = new Set<AnyNode>(parsed.body.filter((statement) => isWritten(statement, printing, words)));
  const probed = markProbes(
    printing,
    parsed,
    (probe) => `${PROBE_BASE} + ${probe}`,
    (statement) => written.has(statement),
  );
  return {
    code: markReturns(probed.code, parseCompiled(path, probed.code), pathToFileURL(path).href).code,
    probes: { ...probeMap(probed, lineOf), count: probed.count },
    imports,
    keys,
    read: [...read],
    changes,
    exportLine,
    mayExportDriver: mayExportDriver(program, scopes),
  };
}
