// A user's driver through the real command line: slow pipes, address limits, old folders and strangers' replay files.
import { spawnSync } from 'node:child_process';
import { appendFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { formerHash } from '../../dist/runner/campaign/identity.js';
import { DEVICE_READ, project, STARTER, starterWith } from '../api/kit.js';
import { CLI, cli, scratch, start } from '../helpers.js';
import { stateOf } from '../soak-helpers.js';

const DRIVER = ['--driver', './d.ts', '--seed', '1', '--json'];

describe('every printed line reaches a slow reader of stderr', () => {
  // Each thread numbers its lines, and notes the last number in a file.
  const counting = (then) => ({
    'd.ts': starterWith(
      `for (let i = box().n ? 1 : 60; i > 0; i--) console.log(me, ++box().n, 'x'.repeat(5000)); writeFileSync(me + '.count', '' + box().n); ${then}`,
      `import { writeFileSync } from 'node:fs'; import { threadId } from 'node:worker_threads'; import { box } from 'box';
       const me = process.pid + '-' + threadId;`,
    ),
    'node_modules/box/index.js': 'const box = { n: 0 }; exports.box = () => box;',
    'p.hmm': DEVICE_READ,
  });

  test.each([
    ['stress', ['stress', '--duration', '1s'], '', 0],
    ['a hunt', ['hunt', 'p.hmm', '--schedules', '20'], '', 0],
    ['a soak', ['soak', '--dir', 'night', '--duration', '1s'], '', 0],
    ['a finding', ['run', 'p.hmm'], 'throw 1;', 1],
    ['a hang', ['run', 'p.hmm'], 'while (me) continue;', 1],
  ])('in %s', async (_, args, then, wanted) => {
    const cwd = dirname(project(counting(then)));
    const { child, done } = start([...args, ...DRIVER], { cwd });
    child.stderr.once('data', () => child.stderr.pause() && sleep(1500).then(() => child.stderr.resume()));
    const { code, stdout, stderr } = await done;
    expect([code, JSON.parse(stdout).ok]).toEqual([wanted, wanted === 0]);
    const counts = {};
    for (const line of stderr.trimEnd().split('\n')) {
      const [thread] = line.split(' ');
      expect(line).toBe(`${thread} ${(counts[thread] = (counts[thread] ?? 0) + 1)} ${'x'.repeat(5000)}`);
    }
    const noted = readdirSync(cwd).filter((name) => name.endsWith('.count'));
    expect(counts).toEqual(
      Object.fromEntries(noted.map((name) => [name.slice(0, -6), +readFileSync(join(cwd, name), 'utf8')])),
    );
  });
});

test('a hang is a finding that leaves an exhaustive search of outcomes unfinished', async () => {
  const driver = project({
    'd.ts': starterWith('for (;;);'),
    'p.hmm': `program idle\nmmap 0 1 rw private\nprogram faulting\n${DEVICE_READ}`,
  });
  const args = ['outcomes', 'p.hmm', '--strategy', 'exhaustive', ...DRIVER];
  const { code, stdout } = await cli(args, { cwd: dirname(driver) });
  expect(code).toBe(1);
  expect(JSON.parse(stdout)).toMatchObject({
    ok: false,
    findings: [{ kind: 'livelock', title: expect.stringContaining('without reaching a scheduling point') }],
    complete: false,
    exhaustive: {
      finished: false,
      programs: [
        { name: 'idle', cutBy: [] },
        { name: 'faulting', cutBy: ['finding'] },
      ],
    },
  });
});

describe.runIf(process.platform === 'linux')('under ulimit -v', () => {
  const limited = (kib, ...args) =>
    spawnSync('sh', ['-c', `ulimit -v ${kib} && exec "$@"`, 'sh', process.execPath, ...args], {
      cwd: scratch(),
      encoding: 'utf8',
    });

  test.each(['stress --duration 1s', 'hunt --schedules 200', 'soak --dir night --duration 1s', 'drivers'])(
    '%s works in 4 GB',
    (line) => {
      expect(limited(4_000_000, CLI, ...line.split(' '))).toMatchObject({ status: 0, stderr: '' });
    },
  );

  test('so do several calls of the library', () => {
    const script = `const { stress } = await import(${JSON.stringify(new URL('../../dist/index.js', import.meta.url))});
      for (let i = 0; i < 4; i++) console.log((await stress({ duration: '100ms' })).ok);`;
    expect(limited(4_000_000, '--input-type=module', '-e', script)).toMatchObject({
      status: 0,
      stdout: 'true\n'.repeat(4),
    });
  });

  test.each([
    [1_500_000, 'stress --duration 1s'],
    [1_500_000, 'soak --dir night --duration 1s'],
    [3_000_000, 'stress --duration 1s --cpus 64'],
  ])('%i KiB is too little for %s', (kib, line) => {
    const stderr = expect.stringMatching(new RegExp(`limited to ${kib} KiB \\(ulimit -v\\).*Raise it to \\d+`));
    expect(limited(kib, CLI, ...line.split(' '))).toMatchObject({ status: 2, stderr });
  });
});

test('a folder with a hash of version 1 carries on, and from then on watches all that is loaded', async () => {
  const driver = project({ 'd.ts': `${STARTER}import 'pkg';`, 'node_modules/pkg/index.js': '' });
  const cwd = dirname(driver);
  const soak = () => cli(['soak', '--dir', 'night', '--duration', '100ms', ...DRIVER], { cwd });
  await soak();
  const state = stateOf(join(cwd, 'night'));
  expect(state.shards[0].plan.drivers[0].hash).not.toBe(formerHash(driver));
  state.shards[0].plan.drivers[0].hash = formerHash(driver);
  delete state.shards[0].loaded;
  writeFileSync(join(cwd, 'night/soak.json'), JSON.stringify(state));
  expect(await soak()).toMatchObject({ code: 0 });
  expect(await soak()).toMatchObject({ code: 0 });
  appendFileSync(join(cwd, 'node_modules/pkg/index.js'), '\n');
  expect(await soak()).toMatchObject({ code: 2, stderr: expect.stringContaining('./d.ts has changed') });
});

test('replay, report and export name the driver before it runs, and refuse a script', async () => {
  const driver = project({ 'd.ts': starterWith('throw 1;', 'console.log("running");'), 'p.hmm': DEVICE_READ });
  const cwd = dirname(driver);
  const path = JSON.parse((await cli(['hunt', 'p.hmm', ...DRIVER], { cwd })).stdout).findings[0].replay;
  const commands = [['replay'], ['report'], ['export', '--format', 'perfetto']];
  for (const args of commands)
    expect((await cli([...args, path], { cwd })).stderr).toBe(
      'Running d.ts, the driver that the replay file names.\nrunning\n',
    );
  writeFileSync(driver, 'console.log("running");');
  for (const args of commands)
    expect(await cli([...args, path], { cwd })).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/^.*d\.ts is no driver.*\n$/),
    });
});
