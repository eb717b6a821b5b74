// Maps, touches and unmaps 2048 pages with every checker on, beside a C loop that does the same on the host's kernel.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { number, print, table } from '../dist/runner/io/text.js';
import { median, ratio, takeTurns, withScenarios } from './lib/kit.js';

const work = { pages: 2048, loops: 16, alone: true };
const folder = mkdtempSync(join(tmpdir(), 'mirrorlab-bench-'));
const native = join(folder, 'pages');

try {
  execFileSync('cc', ['-O2', '-o', native, fileURLToPath(new URL('lib/pages.c', import.meta.url))]);
  const times = await withScenarios(2, (run) =>
    takeTurns({
      host: () => Number(execFileSync(native, [work.pages, work.loops], { encoding: 'utf8' })),
      'mirrorlab, checkers on': () => run('pages', work),
      'the same, not the only actor': () => run('pages', { ...work, alone: false }),
      'mirrorlab, checkers off': () => run('pages', work, { checks: false }),
    }),
  );
  print([
    `Map, touch and unmap ${work.pages} pages`,
    ...table([
      ['', 'ns a page', 'times as fast as the host'],
      ...Object.entries(times).map(([name, ms]) => [
        name,
        number((median(ms) * 1e6) / work.pages),
        name === 'host' ? '' : ratio(times.host, ms),
      ]),
    ]),
  ]);
} catch (error) {
  if (error.code !== 'ENOENT' || error.path !== 'cc') throw error;
  console.error('This benchmark needs a C compiler, and there is no cc on the PATH.');
  process.exitCode = 2;
} finally {
  rmSync(folder, { recursive: true, force: true });
}
