// Puts a probe before each statement of a driver's functions, and on each arm of a branch. No line moves. Code outside
// functions runs whatever happens, so it does not count. The build does this to the built-in drivers.
import type { AnyNode, Program } from 'acorn';
import { PROBE_HOOK, type ProbeMap } from '../../shared/base/probes.js';
import { type Insertion, wrapNodes, type Wrapping } from './insertions.js';
import { eachNode } from './scopes.js';

/** Probes count from 0 in each file. */
export interface Probed {
  code: string;
  insertions: Insertion[];
  count: number;
  statements: [node: AnyNode, probe: number][];
  branches: [node: AnyNode, arms: number[]][];
}

const DOES_NOTHING = /^(FunctionDeclaration|EmptyStatement|BlockStatement)$/;

const counts = (node: AnyNode): boolean => !DOES_NOTHING.test(node.type) && !('directive' in node && node.directive);

function operandsOf(node: AnyNode): AnyNode[] {
  return node.type === 'LogicalExpression' ? [...operandsOf(node.left), ...operandsOf(node.right)] : [node];
}

/** `numbered` spells a probe's number as code. The top-level statements that are not `isOwn` get no probes. */
export function markProbes(
  code: string,
  program: Program,
  numbered: (probe: number) => string,
  isOwn: (statement: AnyNode) => boolean = () => true,
): Probed {
  const wrappings: Wrapping[] = [];
  const statements = new Map<AnyNode, number>();
  const branches: Probed['branches'] = [];
  let count = 0;

  function add(node: AnyNode, wrapping: (call: string) => [before: string, after: string]): number {
    const [before, after] = wrapping(`${PROBE_HOOK}(${numbered(count)})`);
    wrappings.push({ node, before, after });
    return count++;
  }

  const inExpression = (node: AnyNode): number => add(node, (call) => [`(${call}, `, ')']);

  /** For the body of a branch or a loop. A block shares the probe of its first statement. */
  function inBody(node: AnyNode): number {
    const shared = node.type === 'BlockStatement' ? statements.get(node.body[0]) : undefined;
    const probe = shared ?? add(node, (call) => [`{${call}; `, '}']);
    if (counts(node)) statements.set(node, probe);
    return probe;
  }

  function armsOf(node: AnyNode, parent?: AnyNode): number[] {
    switch (node.type) {
      case 'IfStatement':
        return [
          inBody(node.consequent),
          node.alternate ? inBody(node.alternate) : add(node.consequent, (call) => ['', ` else ${call};`]),
        ];
      case 'ConditionalExpression':
        return [node.consequent, node.alternate].map(inExpression);
      case 'LogicalExpression':
        return parent?.type === 'LogicalExpression' ? [] : operandsOf(node).map(inExpression);
      case 'SwitchStatement':
        return node.cases.map((arm) => {
          const [first] = arm.consequent;
          if (!first) return add(arm, (call) => ['', ` ${call};`]);
          return statements.get(first) ?? add(first, (call) => [`${call}; `, '']);
        });
      case 'ForStatement':
      case 'ForInStatement':
      case 'ForOfStatement':
      case 'WhileStatement':
      case 'DoWhileStatement':
        return [inBody(node.body)];
      default:
        return [];
    }
  }

  // A node comes after all that it holds.
  eachNode(program, (node, trail) => {
    if (!trail.some(({ type }) => type.includes('Function')) || !isOwn(trail[1])) return;
    const list = node.type === 'BlockStatement' ? node.body : node.type === 'SwitchCase' ? node.consequent : [];
    for (const statement of list.filter(counts))
      statements.set(
        statement,
        add(statement, (call) => [`${call}; `, '']),
      );
    if (node.type === 'ArrowFunctionExpression' && node.expression) statements.set(node.body, inExpression(node.body));
    const arms = armsOf(node, trail.at(-2));
    if (arms.length > 0) branches.push([node, arms]);
  });
  return { ...wrapNodes(code, wrappings), count, statements: [...statements], branches };
}

export function probeMap(
  { statements, branches }: Pick<Probed, 'statements' | 'branches'>,
  lineOf: (node: AnyNode) => number,
): ProbeMap {
  const lines = new Map<number, number[]>();
  for (const [node, probe] of statements) lines.set(lineOf(node), [...(lines.get(lineOf(node)) ?? []), probe]);
  return {
    lines: [...lines].sort(([a], [b]) => a - b),
    branches: branches.toSorted(([a], [b]) => a.start - b.start).map(([node, arms]) => [lineOf(node), arms]),
  };
}
