// Runs a soak and samples its memory and its folder every 5 s, on Linux. Usage: node scripts/soak-memory.js [MINUTES]
import { spawn } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const CLI = fileURLToPath(new URL('../dist/runner/cli.js', import.meta.url));
const DRIVERS = ['dmirror', 'two-pass', 'bug:missing-read-retry'].flatMap((driver) => ['--driver', driver]);
const ROWS = 6;

const minutes = Number(process.argv[2] ?? 30);
const dir = mkdtempSync(join(tmpdir(), 'mirrorlab-'));
const args = [CLI, 'soak', '--dir', dir, '--duration', `${minutes}m`, '--seed', '1', ...DRIVERS];
const soak = spawn(process.execPath, args, { stdio: ['ignore', 'inherit', 'inherit'] });

/** A process or a file may go while it is looked at. */
function read(path) {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}
const statusOf = (pid, key) => Number(new RegExp(`${key}:\\s*(\\d+)`).exec(read(`/proc/${pid}/status`))?.[1] ?? 0);
const rssOf = (pid) => statusOf(pid, 'VmRSS') / 1024;
/** Without the pages of Node's own files, which all processes share. */
const ownOf = (pid) => statusOf(pid, 'RssAnon') / 1024;
const sizeOf = (name) => (statSync(join(dir, name), { throwIfNoEntry: false })?.size ?? 0) / 1024;
const sum = (values) => values.reduce((a, b) => a + b, 0);

const samples = [];
const timer = setInterval(() => {
  const children = readdirSync('/proc').filter((pid) => /^\d+$/.test(pid) && statusOf(pid, 'PPid') === soak.pid);
  const main = rssOf(soak.pid);
  const folder = sum(readdirSync(dir, { recursive: true }).map(sizeOf));
  samples.push({ main, all: main + sum(children.map(rssOf)), own: children.map(ownOf).filter(Boolean), folder });
}, 5000);

soak.on('close', () => {
  clearInterval(timer);
  rmSync(dir, { recursive: true });
  const rows = Array.from({ length: ROWS }, (_, row) => {
    const part = samples.slice((row * samples.length) / ROWS, ((row + 1) * samples.length) / ROWS);
    const valuesOf = (key) => part.flatMap((sample) => sample[key]);
    const most = (key) => Math.round(Math.max(...valuesOf(key)));
    const mean = (key) => Math.round(sum(valuesOf(key)) / valuesOf(key).length);
    return {
      'up to minute': ((row + 1) * minutes) / ROWS,
      'soak, most MiB': most('main'),
      'with children, mean MiB': mean('all'),
      'with children, most MiB': most('all'),
      "a child's own, mean MiB": mean('own'),
      "a child's own, most MiB": most('own'),
      'folder, most KiB': most('folder'),
    };
  });
  console.table(rows);
});
