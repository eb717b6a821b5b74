// Reading a field is a step of the run. To read one only to print it must not be, or a new log line would spoil a replay.
import type { AnyNode, Program } from 'acorn';
import { PEEK_NAMES } from '../../workers/loader/protocol.js';
import { dottedName, eachNode, type Scopes, type Trail } from './scopes.js';

const PRINTS = /^(console\.\w+|process\.std(out|err)\.write)$/;

/** Wraps each call that prints, and the condition of an `if` that only prints. No line moves. */
export function markPrinting(code: string, program: Program, scopes: Scopes): string {
  function onlyPrints(node: AnyNode, trail: Trail): boolean {
    if (node.type === 'BlockStatement') return node.body.length > 0 && node.body.every((one) => onlyPrints(one, trail));
    if (node.type === 'ExpressionStatement') return onlyPrints(node.expression, trail);
    if (node.type === 'IfStatement')
      return onlyPrints(node.consequent, trail) && (!node.alternate || onlyPrints(node.alternate, trail));
    const name = node.type === 'CallExpression' ? dottedName(node.callee) : '';
    return PRINTS.test(name) && !scopes.find(name.split('.')[0], trail);
  }

  const [begin, end] = PEEK_NAMES;
  const insertions: [at: number, text: string][] = [];
  eachNode(program, (node, trail) => {
    if ((node.type !== 'CallExpression' && node.type !== 'IfStatement') || !onlyPrints(node, trail)) return;
    const wrapped = node.type === 'IfStatement' ? node.test : node;
    insertions.push([wrapped.start, `${end}(${begin}(), (`], [wrapped.end, '))']);
  });
  return insertions
    .sort(([a], [b]) => b - a)
    .reduce((marked, [at, text]) => marked.slice(0, at) + text + marked.slice(at), code);
}
