// Which declaration a name refers to, and which functions can run only while the module loads.
import type { AnyNode, Program } from 'acorn';
import { fullAncestor } from 'acorn-walk';

/** From the program down to a node, which comes last. */
export type Trail = readonly AnyNode[];

export interface Binding {
  /** Down to the scope that declares it. */
  scope: Trail;
  uses: Trail[];
}

export function eachNode(program: Program, visit: (node: AnyNode, trail: Trail) => void): void {
  fullAncestor(program, (node, _, ancestors) => visit(node as AnyNode, ancestors as AnyNode[]));
}

/** What a pattern declares or assigns to. */
export function targetsOf(pattern: AnyNode | null | undefined): AnyNode[] {
  switch (pattern?.type) {
    case 'ArrayPattern':
      return pattern.elements.flatMap(targetsOf);
    case 'ObjectPattern':
      return pattern.properties.flatMap((entry) => targetsOf(entry.type === 'Property' ? entry.value : entry));
    case 'AssignmentPattern':
      return targetsOf(pattern.left);
    case 'RestElement':
      return targetsOf(pattern.argument);
    default:
      return pattern ? [pattern] : [];
  }
}

/** The name of a member or a property, unless it is computed. */
export function nameOf(node: AnyNode): string | undefined {
  if (node.type !== 'MemberExpression' && node.type !== 'Property') return undefined;
  const key = node.type === 'Property' ? node.key : node.property;
  if (key.type === 'Literal') return String(key.value);
  return key.type === 'Identifier' && !node.computed ? key.name : undefined;
}

/** Such as "console.log". */
export function dottedName(node: AnyNode): string {
  if (node.type === 'MemberExpression') return `${dottedName(node.object)}.${nameOf(node)}`;
  return node.type === 'Identifier' ? node.name : '?';
}

const isFunction = ({ type }: AnyNode): boolean => type.includes('Function');
const isVarScope = (node: AnyNode): boolean => isFunction(node) || /^(Program|StaticBlock)$/.test(node.type);
const isBlockScope = (node: AnyNode): boolean =>
  isVarScope(node) || /^(Block|For|ForIn|ForOf|Switch)Statement$/.test(node.type);
const upTo = (trail: Trail, test: (node: AnyNode) => boolean): Trail => trail.slice(0, trail.findLastIndex(test) + 1);

export class Scopes {
  private readonly declared = new Map<AnyNode, Map<string, Binding>>();

  constructor(program: Program) {
    eachNode(program, (node, trail) => {
      const outer = trail.slice(0, -1);
      if (node.type === 'VariableDeclaration') {
        const scope = upTo(outer, node.kind === 'var' ? isVarScope : isBlockScope);
        for (const { id } of node.declarations) this.declare(scope, id);
      }
      if (node.type === 'FunctionDeclaration' || node.type === 'ClassDeclaration')
        this.declare(upTo(outer, isBlockScope), node.id);
      if (node.type === 'FunctionExpression') this.declare([...trail], node.id);
      if (node.type === 'CatchClause') this.declare([...trail], node.param);
      if ('params' in node) for (const param of node.params) this.declare([...trail], param);
    });
    eachNode(program, (node, trail) => {
      const parent = trail.at(-2);
      if (node.type === 'Identifier' && !(parent && 'id' in parent && parent.id === node))
        this.find(node.name, trail)?.uses.push([...trail]);
    });
  }

  /** Undefined for a global. */
  find(name: string, trail: Trail): Binding | undefined {
    return trail.map((node) => this.declared.get(node)?.get(name)).findLast(Boolean);
  }

  /** Whether the code at the end of the trail is done with once the module has loaded. */
  runsOnlyAtLoad(trail: Trail, asked = new Set<AnyNode>()): boolean {
    const own = upTo(trail, isFunction);
    const [code, outer] = [own.at(-1), own.slice(0, -1)];
    if (!code || asked.has(code)) return true;
    asked.add(code);
    const parent = outer.at(-1) as AnyNode;
    const id = code.type === 'FunctionDeclaration' ? code.id : parent.type === 'VariableDeclarator' ? parent.id : null;
    const uses = id?.type === 'Identifier' ? (this.find(id.name, outer)?.uses ?? []) : [own];
    return uses.every((use) => isCalledAtOnce(use) && this.runsOnlyAtLoad(use.slice(0, -1), asked));
  }

  private declare(scope: Trail, pattern: AnyNode | null | undefined): void {
    const node = scope.at(-1) as AnyNode;
    const names = this.declared.get(node) ?? new Map<string, Binding>();
    this.declared.set(node, names);
    for (const target of targetsOf(pattern))
      if (target.type === 'Identifier') names.set(target.name, { scope, uses: [] });
  }
}

/** Called, or given to something like forEach. What is plainly kept for later is not: a work item or a wrapped part. */
function isCalledAtOnce(use: Trail): boolean {
  const call = use.at(-2);
  if (call?.type !== 'CallExpression') return false;
  if (call.callee === use.at(-1)) return true;
  const callee = call.callee.type === 'SequenceExpression' ? (call.callee.expressions.at(-1) as AnyNode) : call.callee;
  const name = callee.type === 'Identifier' ? callee.name : nameOf(callee);
  return name !== 'workFunction' && (call.callee.type === 'MemberExpression' || use.at(-3)?.type !== 'Property');
}
