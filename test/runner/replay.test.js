import { copyFileSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { InputError } from '../../dist/runner/io/errors.js';
import { hunt, huntIn } from '../../dist/runner/runs/hunt.js';
import { withLab } from '../../dist/runner/lab/lab.js';
import { readReplay } from '../../dist/runner/replay/file.js';
import { replay, replayIn } from '../../dist/runner/replay/replay.js';
import { ROOT, scratch } from '../helpers.js';

const KEPT = join(ROOT, 'test/fixtures/replay-v1.replay.json');
const text = readFileSync(KEPT, 'utf8');

function readSaved(data) {
  const path = join(scratch(), 'x.replay.json');
  writeFileSync(path, data);
  return readReplay(path);
}

test('a file of version 1 still opens, and gives its finding', async () => {
  const { findings } = await replay(KEPT);
  expect(findings).toMatchObject([{ kind: 'stale-mapping', title: "stale entry in a device's page table" }]);
});

describe('a replay file', () => {
  const sortKeys = (_, value) =>
    value?.constructor === Object ? Object.fromEntries(Object.entries(value).sort()) : value;

  test.each([
    ['on one line', JSON.stringify(JSON.parse(text))],
    ['with its keys sorted', JSON.stringify(JSON.parse(text), sortKeys, 4)],
    ['as UTF-16 with CRLF', Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le')],
  ])('reads the same when saved %s', (_, data) => expect(readSaved(data)).toEqual(readReplay(KEPT)));

  test.each([
    ['cut', text.slice(0, text.length / 2), 'cut short or damaged'],
    ['edited in its program', text.replace('mmap 0 1', 'mmap 0 2'), 'edited or damaged'],
    ['edited in its schedule', text.replace('"steps":', '"steps":1'), 'edited or damaged'],
    ['edited in its settings', text.replace('"lockdep":true', '"lockdep":false'), 'edited or damaged'],
    ['newer', text.replace('"version": 1', '"version": 99'), 'replay version 99, and this mirrorlab reads up to'],
    ['empty', '', 'not a replay file'],
    ['null', 'null', 'not a replay file'],
    ['a program', 'mmap 0 1 rw private', 'not a replay file'],
  ])('is refused when it is %s', (_, data, message) => {
    expect(() => readSaved(data)).toThrow(InputError);
    expect(() => readSaved(data)).toThrow(message);
  });
});

test.each(['missing-read-retry', 'finish-without-wait', 'recursive-mmap-read'])(
  'bug:%s shrinks to a few operations, and replays with one digest again and again',
  (bug) =>
    withLab({ driver: `bug:${bug}` }, async (lab) => {
      const out = scratch();
      const [{ title, replay: path }] = (await huntIn(lab, { seed: 1, schedules: 20_000, out })).findings;
      expect(readdirSync(out)).toEqual([basename(path)]);
      const recorded = readReplay(path);
      for (let i = 0; i < 20; i++) {
        const { digest, exact, findings, stats } = await replayIn(lab, recorded, path);
        expect([digest, exact, findings[0].title]).toEqual([recorded.digest, true, title]);
        expect(stats.ops).toBeLessThanOrEqual(8);
      }
    }),
);

test("a user's driver replays after a move, says where a change no longer fits, and passes once fixed", async () => {
  const [before, after] = ['before', 'after'].map((name) => join(scratch(), name));
  mkdirSync(before);
  copyFileSync(join(ROOT, 'test/fixtures/drivers/planted.js'), join(before, 'my driver.js'));
  const options = { seed: 1, schedules: 2000, driverOptions: { mistake: 'racy' }, out: before };
  const found = await hunt({ ...options, driver: join(before, 'my driver.js'), file: join(ROOT, 'examples/race.hmm') });
  renameSync(before, after);
  const [path, driver] = [basename(found.findings[0].replay), 'my driver.js'].map((name) => join(after, name));
  const finding = { kind: 'stale-mapping' };
  const moved = await replay(path);
  expect(moved).toMatchObject({ ok: false, exact: true, findings: [finding] });
  expect(moved.trace.findLast(({ kind }) => kind === 'map').site).toMatch(/after.my driver\.js:\d+$/);

  const divergence = expect.stringMatching(/^at turn \d+ the file has \w+ taking \d+ steps.*, but this run has /);
  const extraSteps = 'mirror.lock.lock(); mirror.lock.unlock(); $&';
  writeFileSync(driver, readFileSync(driver, 'utf8').replace('const defaultFlags', extraSteps));
  expect(await replay(path)).toMatchObject({ ok: false, exact: false, divergence, findings: [finding] });

  const fixed = await replay(path, { driver: 'dmirror' });
  expect(fixed).toMatchObject({ ok: true, exact: false, divergence, findings: [] });
  expect(fixed.stats.schedules).toBeGreaterThan(1);
});
