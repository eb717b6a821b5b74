// What goes in and out is whole, or the command says that it is not.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { studyCsv } from '../../dist/runner/bench/output.js';
import { exportPerfetto } from '../../dist/runner/export/perfetto.js';
import { InputError } from '../../dist/runner/io/errors.js';
import { durationOf } from '../../dist/runner/options/options.js';
import { formatReplay, readReplay } from '../../dist/runner/replay/file.js';
import { CLI, cli, ROOT, scratch, start } from '../helpers.js';

const KEPT = join(ROOT, 'test/fixtures/replay-v1.replay.json');
const STUDY = join(ROOT, 'test/fixtures/study-v1.json');
const EXPORT = ['export', join(ROOT, 'examples/race.hmm'), '--format', 'c'];

describe.skipIf(!existsSync('/dev/full'))('output', () => {
  // Vitest's own timeout cannot end a synchronous call.
  const limit = { timeout: 60_000, killSignal: 'SIGKILL' };
  const inShell = (script, ...args) =>
    spawnSync('sh', ['-c', script, 'sh', process.execPath, ...args], { cwd: scratch(), encoding: 'utf8', ...limit });

  test.each([
    ['ulimit -f 1 && exec "$@" > out', EXPORT, /too large/],
    ['ulimit -f 1 && exec "$@" > out', ['replay', KEPT, '--json'], /too large/],
    ['exec "$@" > /dev/full', ['--version'], /no space/],
  ])('that is cut short is exit 2: %s', (script, args, why) => {
    expect(inShell(script, CLI, ...args)).toMatchObject({ status: 2, stderr: expect.stringMatching(why) });
  });

  test.skipIf(!existsSync('/proc/self'))('to a folder that cannot be made is exit 2', () => {
    expect(inShell('exec "$@"', CLI, ...EXPORT, '--out', '/proc/no/such/file')).toMatchObject({
      status: 2,
      stderr: expect.stringMatching(/^\/proc\/no\/such\/file: /),
    });
  });

  test('that nobody reads is exit 2, with no message', async () => {
    const { child, done } = start(['--version']);
    child.stdout.destroy();
    expect(await done).toMatchObject({ code: 2, stderr: '' });
  });

  test('to a non-blocking pipe is whole', () => {
    // Node makes a pipe non-blocking when it opens a stream on it.
    const code = `import { writeAll } from '${new URL('../../dist/runner/io/streams.js', import.meta.url)}';
      process.stdout; writeAll('stdout', 'x'.repeat(8e6));`;
    expect(Number(inShell('"$@" | wc -c', '--input-type=module', '-e', code).stdout)).toBe(8e6);
  });
});

test('a duration is wholly understood, or refused', () => {
  const good = {
    '1h30m': 54e5,
    '1 H 30 mins': 54e5,
    '.5s': 500,
    '1.s': 1000,
    '1e3ms': 1000,
    '2 days': 1728e5,
    1.5: 1500,
  };
  for (const [text, milliseconds] of Object.entries(good)) expect(durationOf(text)).toBe(milliseconds);
  for (const text of ['8hr30mn', '1.2.3s', '1h..5m', '1h30', '1x2s', '1h-5m', '1s.', '1group1s', ''])
    expect(() => durationOf(text), text).toThrow(InputError);
});

test('a deeply nested file is bad input', async () => {
  const path = join(scratch(), 'deep.json');
  const nest = (file) =>
    writeFileSync(path, readFileSync(file, 'utf8').replace('{', `{"x":${'['.repeat(1e5)}${']'.repeat(1e5)},`));
  nest(KEPT);
  expect(() => readReplay(path)).toThrow(InputError);
  nest(STUDY);
  expect((await cli(['report', path])).code).toBe(2);
});

test('half a surrogate pair gets into no file, and a replay file that had one opens', () => {
  const [text, mended] = ['a\ud800😀', 'a\ufffd😀'];
  const trace = [{ step: 1, actor: text, kind: 'note', text }];
  const path = join(scratch(), 'r.json');
  writeFileSync(path, formatReplay({ ...readReplay(KEPT), finding: { kind: 'crash', title: text } }, path));
  expect(readReplay(path).finding.title).toBe(mended);
  for (const file of [readFileSync(path, 'utf8'), exportPerfetto({ findings: [], trace, divergence: text })]) {
    expect(file).toContain(mended);
    expect(file).not.toContain('\\ud800');
  }
});

test('CSV cannot drive the terminal', () => {
  const study = JSON.parse(readFileSync(STUDY, 'utf8'));
  study.tables[0].rows[0].series = 'a\x1b[2J';
  expect(studyCsv(study)).toContain(',a\ufffd[2J,');
});

test('no npx that we suggest can fetch a package', () => {
  const pages = readdirSync(join(ROOT, 'docs')).filter((name) => name.endsWith('.md'));
  const files = [
    'README.md',
    'assets/starter-driver.ts',
    'src/runner/commands/init.ts',
    ...pages.map((name) => `docs/${name}`),
  ];
  expect(files.filter((file) => /npx (?!--no -- )/.test(readFileSync(join(ROOT, file), 'utf8')))).toEqual([]);
});
