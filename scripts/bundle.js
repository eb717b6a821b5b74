// Turns tsc's output into dist/. The machine becomes one module, because every thread loads it and because V8 folds
// constants only within a module. Each of its files is left as a stub that re-exports from that one.
import { copyFileSync, existsSync, mkdirSync, readdirSync, rmSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'rolldown';
import { joinEntries } from './entries.js';

const root = fileURLToPath(new URL('..', import.meta.url));
const [compiled, dist] = [join(root, '.build'), join(root, 'dist')];

/** These have no state, and the main thread wants them without the machine, so they also stay as they are. */
const STATELESS = /^(shared\/base|workers\/(program|workload|search))\//;
/** These run on top of the machine, and need their own places in the tree. */
const OUTSIDE = /^workers\/(entry\.js|loader\/|trials\/|c\/)/;

const sourceOf = (file) => join(root, 'src', file.replace(/\.(js|js\.map|d\.ts)$/, '.ts'));
const files = readdirSync(compiled, { recursive: true })
  .map((file) => file.split(sep).join('/'))
  .filter((file) => /\.(js|js\.map|d\.ts)$/.test(file) && existsSync(sourceOf(file)))
  .sort();
const isMachine = (file) => /^(shared|workers)\/.*\.js$/.test(file) && !STATELESS.test(file) && !OUTSIDE.test(file);

rmSync(dist, { recursive: true, force: true });
for (const file of files) {
  // Only the drivers' maps are read, to give findings their source lines.
  if (isMachine(file) || (file.endsWith('.map') && !file.startsWith('driver/'))) continue;
  mkdirSync(dirname(join(dist, file)), { recursive: true });
  copyFileSync(join(compiled, file), join(dist, file));
}

// It runs on what has just been copied.
const { instrumentDrivers } = await import('./instrument.js');
instrumentDrivers(
  dist,
  files.filter((name) => /^driver\/.*\.js$/.test(name)),
);

/** package.json says which build that is. */
const importMachine = {
  name: 'import-machine',
  renderChunk: (code) => code.replace(/"[./]*(shared\/)?bundle\/machine\.js"/g, '"#machine"'),
};

await build({
  plugins: [importMachine],
  input: Object.fromEntries(files.filter(isMachine).map((file) => [file.slice(0, -3), join(compiled, file)])),
  platform: 'node',
  external: /^[\w@](?!:[\\/])/,
  treeshake: false,
  preserveEntrySignatures: 'allow-extension',
  output: {
    dir: dist,
    // As deep as log/site.js, which finds the package from its own URL.
    chunkFileNames: 'shared/bundle/[name].js',
    minifyInternalExports: false,
    codeSplitting: { groups: [{ name: 'machine', test: () => true }] },
  },
});

await joinEntries(dist);

const { buildWatchedMachine } = await import('./watch.js');
buildWatchedMachine(dist);
const { precompile } = await import('./precompile.js');
for (const name of ['machine', 'watched']) precompile(join(dist, `shared/bundle/${name}.js`));
