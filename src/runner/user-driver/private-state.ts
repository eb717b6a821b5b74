// Finds where a driver changes something that outlives a call but is not in shared memory.
import type { AnyNode, Program } from 'acorn';
import type { StateChange } from '../../workers/loader/protocol.js';
import { eachNode, nameOf, type Scopes, targetsOf, type Trail } from './scopes.js';

const CHANGING_METHOD = /^(add|clear|copyWithin|delete|fill|pop|push|reverse|set|shift|sort|splice|unshift)$/;
const CHANGES_ITS_ARGUMENT =
  /^(Object\.(assign|defineProperty)|Reflect\.(set|deleteProperty)|Atomics\.(add|sub|and|or|xor|store|exchange|compareExchange))$/;

/** `a.b[i]` gives a, b and null; anything that does not start at a name gives nothing. */
function pathOf(node: AnyNode | undefined): (string | null)[] {
  if (node?.type === 'Identifier') return [node.name];
  if (node?.type === 'ChainExpression') return pathOf(node.expression);
  if (node?.type !== 'MemberExpression') return [];
  const outer = pathOf(node.object);
  return outer.length > 0 ? [...outer, nameOf(node) ?? null] : [];
}

function assignedBy(node: AnyNode): AnyNode[] {
  switch (node.type) {
    case 'AssignmentExpression':
    case 'ForInStatement':
    case 'ForOfStatement':
      return targetsOf(node.left);
    case 'UpdateExpression':
      return [node.argument];
    case 'UnaryExpression':
      return node.operator === 'delete' ? [node.argument] : [];
    case 'CallExpression':
      return CHANGES_ITS_ARGUMENT.test(pathOf(node.callee).join('.')) ? node.arguments.slice(0, 1) : [];
    default:
      return [];
  }
}

/** `imported` are the variables that hold other modules, which the user did not name. */
export function findStateChanges(program: Program, scopes: Scopes, imported: Set<string>): StateChange[] {
  const changes: StateChange[] = [];

  function consider(target: AnyNode, trail: Trail, byMethod: boolean): void {
    const [root, ...members] = pathOf(target);
    if (!root) return;
    const scope = scopes.find(root, trail)?.scope;
    const lasting = !scope || scope.length === 1 || (!byMethod && scopes.runsOnlyAtLoad(scope));
    if (!lasting || (!scope && byMethod) || scopes.runsOnlyAtLoad(trail)) return;
    changes.push({
      line: target.loc?.start.line ?? 1,
      name: (/^(exports|global|globalThis)$/.test(root) || imported.has(root) ? members[0] : root) ?? root,
      receiver: byMethod ? [root, ...members] : undefined,
    });
  }

  eachNode(program, (node, trail) => {
    for (const target of assignedBy(node)) consider(target, trail, false);
    if (node.type !== 'CallExpression' || node.callee.type !== 'MemberExpression') return;
    if (CHANGING_METHOD.test(nameOf(node.callee) ?? '')) consider(node.callee.object, trail, true);
  });
  return changes;
}
