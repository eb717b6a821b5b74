import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { readReplay } from '../../dist/runner/replay/file.js';
import { readSoak } from '../../dist/runner/campaign/folder.js';
import { merge } from '../../dist/runner/soak/merge.js';
import { soak } from '../../dist/runner/soak/soak.js';
import { Random } from '../../dist/shared/base/random.js';
import { cli, ROOT, scratch } from '../helpers.js';
import { background, doneIn, expectRefusal, stateOf, until, writeDriver } from '../soak-helpers.js';

const FIXTURE = join(ROOT, 'test/fixtures/soak-v1');
const BUG = 'bug:missing-read-retry';

describe('a campaign', () => {
  test('finds a bug, shuts out a second soak, and carries on after each SIGKILL', async () => {
    const dir = join(scratch(), 'new', 'folder');
    const args = ['soak', '--dir', dir, '--driver', BUG, '--seed', '1', '--jobs', '2', '--json', '--duration'];
    const random = new Random(1);
    let before = { batches: 0, findings: [], stats: { ops: 0 } };
    for (let kill = 0; kill < 3; kill++) {
      const { child, done } = background([...args, '1h']);
      if (kill === 0) {
        await until(() => stateOf(dir)?.examples.some(({ replay }) => replay));
        await expectRefusal(soak({ dir, drivers: [BUG] }), `in use by another soak or merge (process ${child.pid})`);
        await expectRefusal(merge([FIXTURE], dir), /in use/);
      }
      await sleep(random.below(1200));
      child.kill('SIGKILL');
      // The pipes close only when the processes that run its batches have gone too.
      expect((await done).signal).toBe('SIGKILL');
      const now = readSoak(dir);
      expect(now.batches).toBe(doneIn(dir));
      expect(now.stats.ops).toBeGreaterThanOrEqual(before.stats.ops);
      before = now;
    }
    const { code, stdout } = await cli([...args, '1ms']);
    const report = JSON.parse(stdout);
    expect(code).toBe(1);
    expect(report).toMatchObject({ ok: false, seed: 1, batches: before.batches + 2 });
    expect(report.stats.ops).toBeGreaterThan(before.stats.ops);
    expect(report.stats.schedules).toBeGreaterThan(0);
    expect(report.findings[0].firstSeed).toBe(before.findings[0].firstSeed);
    expect(fs.readdirSync(dir).sort()).toEqual(['junit.xml', 'replays', 'soak.json']);
    const { title, replay } = report.findings.find((finding) => finding.replay);
    const again = JSON.parse((await cli(['replay', replay, '--json'])).stdout);
    expect(again).toMatchObject({ exact: true, findings: [{ kind: 'stale-mapping', title }] });
  });

  test('loses no commit and repeats none, wherever in one it is killed', async () => {
    const dir = scratch();
    const random = new Random(2);
    for (let kill = 0; kill < 6; kill++) {
      const writer = spawn(process.execPath, [join(ROOT, 'test/soak-writer.js'), dir], { stdio: [0, 'pipe', 2] });
      onTestFinished(() => void writer.kill('SIGKILL'));
      let said = '';
      writer.stdout.on('data', (text) => (said += text));
      await until(() => said);
      for (const end = performance.now() + random.below(100); performance.now() < end;) readSoak(dir);
      writer.kill('SIGKILL');
      await once(writer, 'close');
      const { batches, stats, findings } = readSoak(dir);
      expect(batches).toBeGreaterThan(Number(said.trim().split('\n').at(-1)));
      expect(stats.ops).toBe((batches * (batches + 1)) / 2);
      expect(findings).toMatchObject([{ count: batches }]);
      expect(readReplay(findings[0].replay).turns[0].steps).toBe(1e9 - (batches - 1));
      expect(fs.readdirSync(join(dir, 'replays')).length).toBeLessThanOrEqual(2);
    }
  });

  test('a run that hangs or ends its process costs only that run', async () => {
    const home = scratch();
    const dir = join(home, 'soak');
    for (const name of ['spin', 'kill']) fs.writeFileSync(join(home, name), '');
    const driver = writeDriver(
      home,
      // Only the first call in each process goes wild, so that two threads cannot use up both in one batch.
      `let first = true;
       try { fs.mkdirSync(${JSON.stringify(home)} + '/' + process.pid); } catch { first = false; }
       if (first && once('spin')) for (;;);
       if (first && once('kill')) process.kill(process.pid, 'SIGKILL');
       throw new Error('x'.repeat(100000));`,
    );
    const { child, done } = background(['soak', '--dir', dir, '--driver', driver, '--seed', '1', '--jobs=2', '--json']);
    await until(() => stateOf(dir)?.examples.length === 2 && stateOf(dir).shards[0].errors.length > 0);
    child.kill('SIGTERM');
    const { code, stdout } = await done;
    const { findings, errors } = JSON.parse(stdout);
    expect(code).toBe(1);
    // The other job goes on while one hangs, so they may come in either order.
    expect(findings.map(({ kind }) => kind).sort()).toEqual(['crash', 'livelock']);
    expect(findings.find(({ kind }) => kind === 'livelock').count).toBe(1);
    expect(errors).toMatchObject([{ title: 'its process was ended by SIGKILL', count: 1 }]);
    expect(fs.statSync(join(dir, 'soak.json')).size).toBeLessThan(20_000);

    fs.appendFileSync(driver, '// mended');
    await expectRefusal(soak({ dir, drivers: [driver] }), /driver.js has changed since this campaign began/);
  });

  test('a correct driver passes, without BullMQ; --queue then says what to install', async () => {
    const home = scratch();
    // An install that has every package but the optional ones.
    for (const name of ['dist', 'package.json']) fs.cpSync(join(ROOT, name), join(home, name), { recursive: true });
    fs.mkdirSync(join(home, 'node_modules'));
    for (const name of Object.keys(JSON.parse(fs.readFileSync(join(ROOT, 'package.json'))).dependencies))
      fs.symlinkSync(join(ROOT, 'node_modules', name), join(home, 'node_modules', name));
    const run = (...args) =>
      spawnSync(process.execPath, ['dist/runner/cli.js', 'soak', '--seed', '1', '--duration', '1ms', ...args], {
        cwd: home,
        encoding: 'utf8',
      });
    expect(run('--dir', 'a')).toMatchObject({ status: 0, stderr: '', stdout: expect.stringMatching(/No findings/) });
    expect(run('--dir', 'b', '--queue', `redis://127.0.0.1:0`)).toMatchObject({
      status: 2,
      stderr: expect.stringMatching(/npm install bullmq ioredis/),
    });
    expect(fs.existsSync(join(home, 'b'))).toBe(false);
  });
});
