// Makes each return in a driver's compiled code say where it is. No line moves. The build does this to the built-in drivers.
import type { AnyNode, Program } from 'acorn';
import { RETURN_HOOK } from '../../shared/base/return-hook.js';
import { eachNode } from './scopes.js';

/** Text was put in at this line and column of the new code. */
export type Insertion = [line: number, column: number, length: number];

/** These can be neither an errno nor a callback's answer. */
const NEVER_A_STATUS = /^(Object|Array|Function|ArrowFunction|Class|New)Expression$|^TemplateLiteral$/;

function resultsOf(node: AnyNode | null | undefined): AnyNode[] {
  if (!node || node.type === 'BlockStatement' || NEVER_A_STATUS.test(node.type)) return [];
  if (node.type === 'ConditionalExpression') return [...resultsOf(node.consequent), ...resultsOf(node.alternate)];
  return node.type === 'SequenceExpression' ? resultsOf(node.expressions.at(-1)) : [node];
}

/** `program` is `code`, parsed with locations. */
export function markReturns(code: string, program: Program, url: string): { code: string; insertions: Insertion[] } {
  const edges: { node: AnyNode; opens: boolean; at: number }[] = [];
  eachNode(program, (parent) => {
    const returned =
      parent.type === 'ReturnStatement'
        ? parent.argument
        : parent.type === 'ArrowFunctionExpression'
          ? parent.body
          : null;
    for (const node of resultsOf(returned))
      edges.push({ node, opens: true, at: node.start }, { node, opens: false, at: node.end });
  });
  edges.sort((a, b) => a.at - b.at);

  const insertions: Insertion[] = [];
  let [marked, done, shift] = ['', 0, 0];
  for (const { node, opens, at } of edges) {
    const { line, column } = node.loc?.[opens ? 'start' : 'end'] ?? { line: 1, column: 0 };
    if (insertions.at(-1)?.[0] !== line) shift = 0;
    const site = JSON.stringify(`${url}:${line}:${column + shift + 1}`);
    const isSource = node.type === 'UnaryExpression' && node.operator === '-';
    // The space is for code such as "return-1".
    const text = opens ? ` ${RETURN_HOOK}(${site}, ${isSource}, ` : ')';
    insertions.push([line, column + shift, text.length]);
    marked += code.slice(done, at) + text;
    done = at;
    shift += text.length;
  }
  return { code: marked + code.slice(done), insertions };
}
