import { dirname, join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { exportPerfetto } from '../../dist/runner/export/perfetto.js';
import { replayPage } from '../../dist/runner/html/replay-page.js';
import { withLab } from '../../dist/runner/lab/lab.js';
import { traceTable } from '../../dist/runner/output/trace-table.js';
import { replay } from '../../dist/runner/replay/replay.js';
import { cli, runText } from '../helpers.js';
import { DEVICE_READ, markedLine, project, starterWith } from './kit.js';

/** What this process writes to stderr from now on. */
function watchStderr() {
  const seen = { text: '' };
  const spy = vi.spyOn(process.stderr, 'write').mockImplementation((text, done) => {
    seen.text += text;
    done?.();
    return true;
  });
  onTestFinished(() => spy.mockRestore());
  return seen;
}

test('every way to print reaches stderr, in whole lines and harmless; loading speaks once', async () => {
  const driver = project({
    'd.ts': starterWith(
      `console.log('%d apples', 3); console.warn('\\x1b[31mred\\x1b[0m \\x07\\u202e'); console.table([7]);
       process.stdout.write('one '); process.stderr.write(Buffer.from('liné\\r\\n'));
       const box = kzalloc(Box); box.n = 4; console.error(box); kfree(box); console.log(box);
       process.stdout.write('unended');`,
      `import { kfree, kzalloc, struct } from 'mirrorlab';
       const Box = struct('box', { n: int }); console.log('loading'); console.log('loading');`,
    ),
  });
  const stderr = watchStderr();
  await withLab({ driver }, async (lab) => {
    expect(await runText(lab, `thread\nmmap 4 1 rw private\njoin\n${DEVICE_READ}`)).toMatchObject({ ok: true });
    expect(stderr.text.replace(/^┌[^]*│ 7 +│\n└.*/m, 'TABLE').split('\n')).toEqual([
      ...['loading', 'loading', '3 apples', 'red \ufffd\ufffd', 'TABLE', 'one liné'],
      ...['box { n: 4 }', '[freed box]', 'unended', ''],
    ]);
  });
});

test('what a driver printed before it was refused is not lost', async () => {
  const driver = project({ 'd.ts': 'console.log("so far"); null.x;' });
  const stderr = watchStderr();
  await expect(withLab({ driver, threads: 2 }, (lab) => lab.run('driverFacts'))).rejects.toThrow(/of null/);
  expect(stderr.text).toBe('so far\n');
});

test("log lines are in a replay's trace, and change neither its digest nor its schedule", async () => {
  const racy = (code) => starterWith(code).replace(/if \(mmuIntervalReadRetry\(.*\)\) \{/, 'if (mirror.retries < 0) {');
  const logs = `console.log('<b>retries', mirror.retries, \`\${mirror.retries}\`); // here
    if (mirror.retries >= 0) { console.log('second'); }`;
  const cwd = dirname(
    project({
      'quiet.ts': racy(''),
      'loud.ts': racy(logs),
      'busy.ts': racy('console.log(mirror.retries++);'),
      'p.hmm': 'mmap 0 1 rw private\nthread\ndev0 write 0 1 7\nthread\nmadvise 0 1 dontneed\njoin',
    }),
  );
  const hunted = await cli(['hunt', 'p.hmm', '--driver', './loud.ts', '--seed', '1', '--json'], { cwd });
  expect(hunted.stderr).toMatch(/^(<b>retries 0 0\nsecond\n)+$/);
  const path = join(cwd, JSON.parse(hunted.stdout).findings[0].replay);
  watchStderr();
  const [loud, quiet] = [await replay(path), await replay(path, { driver: join(cwd, 'quiet.ts') })];
  expect([loud.exact, quiet.exact, quiet.digest]).toEqual([true, true, loud.digest]);
  const steps = ({ trace }) => trace.filter(({ kind }) => kind !== 'print').map(({ step, text }) => [step, text]);
  expect(steps(loud)).toEqual(steps(quiet));

  const at = loud.trace.findIndex(({ kind }) => kind === 'print');
  const { step, actor } = loud.trace[at - 1];
  const site = `${join(cwd, 'loud.ts')}:${markedLine(racy(logs))}`;
  expect(loud.trace.slice(at, at + 2)).toMatchObject([
    { step, actor, text: '<b>retries 0 0', site },
    { step, actor, text: 'second' },
  ]);
  for (const shown of [traceTable(loud.trace, false).join(), replayPage(loud, path), exportPerfetto(loud)])
    expect(shown).toContain('retries 0 0');

  // A write among the arguments is a step like any other.
  const busy = await replay(path, { driver: join(cwd, 'busy.ts') });
  expect(busy.trace.some(({ text }) => /^write .*retries/.test(text))).toBe(true);
});
