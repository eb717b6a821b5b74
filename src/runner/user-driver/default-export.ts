import type { AnyNode, Program } from 'acorn';
import { dottedName, eachNode, nameOf, type Scopes, type Trail } from './scopes.js';

const PLAIN_VALUE = /^(Literal|TemplateLiteral|(Array|Unary|Binary|Class|Function|ArrowFunction)Expression)$/;

/** False if the compiled code shows that its default export, if it has one, is no result of defineDriver. */
export function mayExportDriver(program: Program, scopes: Scopes): boolean {
  const declared = new Map<unknown, AnyNode>();
  const exported: [AnyNode, Trail][] = [];
  let reexports = false;
  eachNode(program, (node, trail) => {
    if (node.type === 'FunctionDeclaration' || node.type === 'ClassDeclaration')
      declared.set(scopes.find(node.id?.name ?? '', trail.slice(0, -1)), node);
    if (node.type === 'VariableDeclaration' && node.kind === 'const')
      for (const { id, init } of node.declarations)
        if (id.type === 'Identifier' && init) declared.set(scopes.find(id.name, trail), init);
    if (
      node.type === 'AssignmentExpression' &&
      /^(module\.exports|(module\.)?exports\.default)$/.test(dottedName(node.left))
    )
      exported.push([node.right, [...trail]]);
    if (node.type === 'CallExpression' && dottedName(node.callee) === 'Object.defineProperty')
      reexports ||= node.arguments[1]?.type === 'Literal' && node.arguments[1].value === 'default';
  });

  function mayBeDriver(value: AnyNode, trail: Trail): boolean {
    if (value.type === 'AssignmentExpression') return mayBeDriver(value.right, trail);
    const known = (value.type === 'Identifier' && declared.get(scopes.find(value.name, trail))) || value;
    if (known.type === 'ObjectExpression')
      return known.properties.some((entry) => (nameOf(entry) ?? 'default') === 'default');
    return !PLAIN_VALUE.test(known.type) && !known.type.endsWith('Declaration');
  }
  return reexports || exported.some(([value, trail]) => mayBeDriver(value, trail));
}
