// Makes each return in a driver's compiled code say where it is. No line moves. The build does this to the built-in drivers.
import type { AnyNode, Program } from 'acorn';
import { RETURN_HOOK } from '../../shared/base/return-hook.js';
import { type Insertion, wrapNodes, type Wrapping } from './insertions.js';
import { eachNode } from './scopes.js';

/** These can be neither an errno nor a callback's answer. */
const NEVER_A_STATUS = /^(Object|Array|Function|ArrowFunction|Class|New)Expression$|^TemplateLiteral$/;

function resultsOf(node: AnyNode | null | undefined): AnyNode[] {
  if (!node || node.type === 'BlockStatement' || NEVER_A_STATUS.test(node.type)) return [];
  if (node.type === 'ConditionalExpression') return [...resultsOf(node.consequent), ...resultsOf(node.alternate)];
  return node.type === 'SequenceExpression' ? resultsOf(node.expressions.at(-1)) : [node];
}

/** `program` is `code`, parsed with locations. */
export function markReturns(code: string, program: Program, url: string): { code: string; insertions: Insertion[] } {
  const wrappings: Wrapping[] = [];
  eachNode(program, (parent) => {
    const returned =
      parent.type === 'ReturnStatement'
        ? parent.argument
        : parent.type === 'ArrowFunctionExpression'
          ? parent.body
          : null;
    for (const node of resultsOf(returned)) {
      const isSource = node.type === 'UnaryExpression' && node.operator === '-';
      // The space is for code such as "return-1".
      const before = (line: number, column: number): string =>
        ` ${RETURN_HOOK}(${JSON.stringify(`${url}:${line}:${column + 1}`)}, ${isSource}, `;
      wrappings.push({ node, before, after: ')' });
    }
  });
  return wrapNodes(code, wrappings);
}
