// Which code is a built-in driver's own: all that its export leads to by name, through the files of src/driver. Of a
// design that it derives from, that is the parts which it keeps, and those that it calls as `base.part`.
import { posix } from 'node:path';
import { ancestor } from 'acorn-walk';
import { nameOf, Scopes } from '../dist/runner/user-driver/scopes.js';

/** What each top-level name of a module stands for: a node of its own, or another file's export. */
function namesOf(file, program) {
  const names = new Map();
  for (const statement of program.body) {
    const node = statement.declaration ?? statement;
    if (statement.type === 'ExportDefaultDeclaration') names.set('default', { file, node });
    else if (node.type === 'VariableDeclaration')
      for (const { id, init } of node.declarations) names.set(id.name, { file, node: init });
    else if (node.type === 'ImportDeclaration')
      for (const { local, imported } of node.specifiers)
        names.set(local.name, { file: posix.join(file, '..', node.source.value), name: imported?.name ?? 'default' });
    else if (node.id) names.set(node.id.name, { file, node });
  }
  return names;
}

/** `programs` has each file's syntax tree. Gives a function from an export to the nodes that it reaches, if it exists. */
export function reachIn(programs) {
  const names = new Map([...programs].map(([file, program]) => [file, namesOf(file, program)]));
  const scopes = new Map([...programs].map(([file, program]) => [file, new Scopes(program)]));

  /** Undefined for what lies outside the drivers. */
  function lookUp(file, name) {
    const found = names.get(file)?.get(name);
    return found?.name ? lookUp(found.file, found.name) : found?.node && followed(found);
  }
  const followed = (code) => (code.node.type === 'Identifier' ? lookUp(code.file, code.node.name) : code);
  const isDriver = ({ node }) => /^(define|derive)Driver$/.test(node.callee?.name);

  function partsOf({ file, node }) {
    const within = (inner) => partsOf(followed({ file, node: inner }));
    if (isDriver({ node })) return new Map(node.arguments.flatMap((argument) => [...within(argument)]));
    return new Map(
      node.properties.flatMap((entry) =>
        entry.type === 'SpreadElement' ? [...within(entry.argument)] : [[nameOf(entry), { file, node: entry.value }]],
      ),
    );
  }

  return (entry, exportName) => {
    const reached = new Map();
    function visit(code) {
      if (!code || reached.has(code.node)) return;
      const { file, node } = code;
      if (isDriver(code)) {
        const parts = partsOf(code);
        // The machine calls only one of the two.
        if (parts.has('invalidateStart') && parts.get('invalidateStart').node.name !== 'undefined')
          parts.delete('invalidate');
        return parts.forEach(visit);
      }
      reached.set(node, file);
      ancestor(node, {
        Identifier({ name }, _, trail) {
          const target = scopes.get(file).find(name, trail) ? undefined : lookUp(file, name);
          visit(target && isDriver(target) ? partsOf(target).get(nameOf(trail.at(-2))) : target);
        },
      });
    }
    const root = lookUp(entry, exportName);
    if (root) visit(root);
    return root && reached;
  };
}
