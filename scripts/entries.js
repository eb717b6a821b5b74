// Node takes over a millisecond to load a module. So each thread's start and the command line are joined with what they
// import. The modules stay in their places too, for the package's exports and for tests.
import { join, relative, sep } from 'node:path';
import { build } from 'rolldown';

/** But for the helpers that Rolldown itself adds. */
const PACKAGES = /^(?!@oxc-project)[#\w@](?!:[\\/])/;
/** With all that they import. */
const CORE = /commands[\\/](hunt|run|stress)\.js$/;

/** Each module still finds files from its own place. All that is joined lies one folder deep. */
const keepUrls = (dist) => ({
  name: 'keep-urls',
  transform(code, path) {
    const place = JSON.stringify(`../${relative(dist, path).split(sep).join('/')}`);
    return code.replaceAll('import.meta.url', () => `new URL(${place}, import.meta.url).href`);
  },
});

export async function joinEntries(dist) {
  for (const entry of ['workers/entry', 'runner/cli']) {
    await build({
      plugins: [keepUrls(dist)],
      input: { [entry]: join(dist, `${entry}.js`) },
      platform: 'node',
      external: PACKAGES,
      // A command loads while the entry waits for it, so the entry must hold nothing that a command imports.
      preserveEntrySignatures: 'strict',
      output: { dir: dist, chunkFileNames: 'cli/[name].js', codeSplitting: { groups: [{ name: 'core', test: CORE }] } },
    });
  }
}
