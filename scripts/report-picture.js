// Makes docs/report.png again. Build first; it needs Chromium, on PATH or named by the CHROMIUM variable.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { launchChromium } from '../test/e2e/chromium.js';

const CLI = fileURLToPath(new URL('../dist/runner/cli.js', import.meta.url));
const PICTURE = fileURLToPath(new URL('../docs/report.png', import.meta.url));
const BUG = 'missing-read-retry';
const PROGRAM = `mmap 0 1 rw private
thread
  dev0 write 0 1 7
thread
  madvise 0 1 dontneed
join
`;

const cwd = mkdtempSync(join(tmpdir(), 'mirrorlab-'));
// Grey edges on the letters make the file smaller, and look right on any screen.
const browser = await launchChromium(['--disable-lcd-text']);

function mirrorlab(wantedStatus, ...args) {
  const { status, stdout, stderr } = spawnSync(process.execPath, [CLI, ...args], { cwd, encoding: 'utf8' });
  if (status !== wantedStatus) throw new Error(`mirrorlab ${args[0]} exited with ${status}\n${stdout}${stderr}`);
  return stdout;
}

try {
  writeFileSync(join(cwd, 'race.hmm'), PROGRAM);
  const { findings } = JSON.parse(mirrorlab(1, 'hunt', 'race.hmm', '--driver', `bug:${BUG}`, '--seed', '1', '--json'));
  mirrorlab(0, 'report', findings[0].replay, '--out', 'report.html');

  const page = await browser.newPage({ viewport: { width: 1280, height: 740 } });
  await page.goto(pathToFileURL(join(cwd, 'report.html')).href);
  // The step that shows the faulty function.
  await page
    .locator('.step', { hasText: `${BUG}.ts` })
    .last()
    .click();
  await page.screenshot({ path: PICTURE });
} finally {
  await browser.close();
  rmSync(cwd, { recursive: true });
}
