const layers = require('./scripts/layers.cjs');

const anyOf = (root, floors) => `^${root}/(${floors.join('|')})(/|$)`;

module.exports = {
  forbidden: [
    ...Object.entries(layers).flatMap(([root, floors]) => [
      ...floors.slice(0, -1).map((floor, i) => ({
        name: `${root}/${floor} imports from a floor above it`,
        from: { path: anyOf(root, [floor]) },
        to: { path: anyOf(root, floors.slice(i + 1)) },
      })),
      {
        name: `scripts/layers.cjs has no floor for this part of ${root}`,
        from: {},
        to: { path: `^${root}/`, pathNot: anyOf(root, floors) },
      },
    ]),
    { name: 'a circle of value imports', from: {}, to: { circular: true, viaOnly: { dependencyTypesNot: ['type-only'] } } },
    {
      name: 'drivers use the public API alone',
      from: { path: '^src/driver/' },
      to: { pathNot: '^src/(driver/|shared/api\\.ts$)' },
    },
    { name: 'an import that leads nowhere', from: {}, to: { path: '^\\.', couldNotResolve: true } },
  ].map((rule) => ({ ...rule, severity: 'error' })),
  options: { doNotFollow: { path: 'node_modules' }, tsPreCompilationDeps: true },
};
