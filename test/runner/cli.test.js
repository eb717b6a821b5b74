import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { Command } from 'commander';
import { describe, expect, test } from 'vitest';
import { resolveDriver } from '../../dist/runner/options/drivers.js';
import { FINDING_KINDS } from '../../dist/shared/base/finding.js';
import { cli, ROOT, scratch, start } from '../helpers.js';

const PLANTED = join(ROOT, 'test/fixtures/drivers/planted.js');
const KEPT = join(ROOT, 'test/fixtures/replay-v1.replay.json');
const RACE = join(ROOT, 'examples/race.hmm');
const STATS = ['seconds', 'ops', 'threads', 'schedules', 'lockDrops', 'seqRetries', 'secondPasses', 'uffdFaults'];

/** Runs a command in a folder of its own, which holds the given files. */
function inFolder(args, files = {}) {
  const cwd = scratch();
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
  return cli(args, { cwd });
}

describe('bad input is exit 2, with the cause and no stack', () => {
  test.each([
    ['run p.hmm', 'p.hmm:2: unknown operation "raed"; did you mean "read"?'],
    ['run empty.hmm --json', 'empty.hmm:1: the file is empty'],
    ['stress --duraton 1s', 'Did you mean --duration?'],
    ['stress --cpus 65', '--cpus must be a whole number from 1 to 64, not 65'],
    ['hunt --driver dmiror', 'did you mean "dmirror"?'],
    ['hunt --option cure=backof', 'did you mean "backoff"?'],
    ['hunt --driver gpusvm --option timeslice=9', 'use one of: 1, 0, 5'],
    ['hunt --out p.hmm', '--out needs a folder'],
    ['replay cut.json', 'cut.json: the replay file is cut short'],
  ])('%s', async (line, message) => {
    const files = { 'p.hmm': '\nraed 0 1', 'empty.hmm': '', 'cut.json': readFileSync(KEPT).subarray(0, 200) };
    const { code, stdout, stderr } = await inFolder(line.split(' '), files);
    expect({ code, stdout, stderr }).toEqual({ code: 2, stdout: '', stderr: expect.stringContaining(message) });
    expect(stderr).not.toMatch(/^\s+at /m);
  });
});

test('a result that differs shows both, and is exit 1; what --echo prints then passes', async () => {
  const files = { 'p.hmm': 'mmap 0 2 r private\nfork\nread 0 2 => ok 1 2\nexit' };
  const echoed = await inFolder(['run', '--echo', 'p.hmm'], files);
  expect(echoed.code).toBe(1);
  expect(echoed.stderr).toContain('p.hmm:3: read 0 2\n  expected: ok 1..2\n  actual:   ok 0*2\n');
  expect(await inFolder(['run', 'p.hmm'], { 'p.hmm': echoed.stdout })).toMatchObject({
    code: 0,
    stdout: '1 program, 4 operations, 2 stated results: 0 mismatches, 0 findings.\n',
  });
});

describe('--json', () => {
  const found = [
    { kind: 'stale-mapping', title: expect.any(String), replay: expect.stringMatching(/\.replay\.json$/) },
  ];

  test.each([
    ['run', [RACE], { findings: [] }],
    ['outcomes', [RACE, '--schedules', '1000'], { findings: [] }],
    ['stress', ['--duration', '200ms'], { findings: [] }],
    ['hunt', [RACE, '--driver', 'bug:missing-read-retry', '--schedules', '2000'], { findings: found }],
    ['replay', [KEPT], { findings: found, digest: expect.stringMatching(/^[\da-f]{16}$/) }],
  ])('%s prints one object with the fixed keys, and nothing else', async (command, args, expected) => {
    const { code, stdout, stderr } = await inFolder([command, ...args, '--json', '--seed', '7']);
    const ok = expected.findings.length === 0;
    const stats = Object.fromEntries(STATS.map((key) => [key, expect.any(Number)]));
    expect(JSON.parse(stdout)).toMatchObject({ ok, seed: 7, stats, ...expected });
    expect([code, stderr]).toEqual([ok ? 0 : 1, '']);
  });

  test('drivers and bugs list what --driver accepts', async () => {
    const list = async (command) => JSON.parse((await cli([command, '--json'])).stdout);
    const [drivers, bugs] = [await list('drivers'), await list('bugs')];
    expect(drivers.map(({ name }) => name)).toEqual(expect.arrayContaining(['dmirror', 'two-pass']));
    expect(drivers.filter(({ name }) => name.startsWith('c:'))).toEqual([]);
    expect((await cli(['drivers'])).stdout).toContain('c:test_hmm');
    expect(bugs.map(({ name }) => name)).toContain('missing-read-retry');
    for (const { summary } of [...drivers, ...bugs]) expect(summary).toMatch(/\w/);
    for (const { name } of drivers) resolveDriver(name);
    for (const { name, kinds, fixed } of bugs) {
      expect(FINDING_KINDS).toEqual(expect.arrayContaining(kinds));
      expect(resolveDriver(fixed)).not.toEqual(resolveDriver(`bug:${name}`));
    }
  });
});

test('replay prints a column for each actor, the source lines, and the broken rule last', async () => {
  const { code, stdout } = await cli(['replay', KEPT]);
  expect(code).toBe(1);
  expect(stdout).toMatch(/^step +main +thread1 +driver$/m);
  expect(stdout).toMatch(/got mirror\.lock +bugs\/missing-read-retry\.ts:\d+$/m);
  const [rule, story] = stdout.split('\n\n').slice(-2);
  expect(rule).toMatch(/^stale-mapping: stale entry in a device's page table\n/);
  expect(story).toMatch(/^ {2}How it came about\n/);
});

test.each(['run', 'stress', 'hunt', 'replay', 'outcomes', 'drivers', 'bugs'])(
  'every example in the help of %s is accepted',
  async (name) => {
    const { register } = await import(`../../dist/runner/commands/${name}.js`);
    let help = '';
    const program = new Command().exitOverride().configureOutput({ writeOut: (text) => (help += text) });
    register(program);
    const [command] = program.commands;
    command.action(() => {}).outputHelp();
    const examples = [...help.matchAll(/^ {2}mirrorlab (.*)$/gm)].map(([, line]) => line.split(' '));
    expect(examples.length).toBeGreaterThan(1);
    for (const words of examples) {
      program.parse(words, { from: 'user' });
      const { driver } = command.opts();
      if (!driver?.startsWith('./')) resolveDriver(driver);
      expect(words.filter((word) => word.startsWith('examples/') && !existsSync(join(ROOT, word)))).toEqual([]);
    }
  },
);

describe('the process always ends, with a report', () => {
  const withMistake = (command, mistake) =>
    inFolder([command, RACE, '--driver', PLANTED, '--option', `mistake=${mistake}`]);

  test('when a worker dies', async () => {
    expect(await withMistake('run', 'die')).toMatchObject({ code: 3, stderr: expect.stringContaining('code: 7') });
  });

  test('when a driver loops without reaching a scheduling point', async () => {
    const { code, stdout } = await withMistake('hunt', 'loop');
    expect(code).toBe(1);
    expect(stdout).toContain('livelock: a thread runs on without reaching a scheduling point');
    expect(stdout).toMatch(/main +dev0 write 0 2 200/);
  });

  test.each(['stress', 'hunt'])('when %s is interrupted', async (command) => {
    // The driver says when the work has begun, so the signal cannot come before there is a handler.
    const cwd = scratch();
    const announcing = readFileSync(PLANTED, 'utf8').replace('mmput(mirror.mm);', "$& writeFileSync('begun', '');");
    writeFileSync(join(cwd, 'd.js'), `import { writeFileSync } from 'node:fs';\n${announcing}`);
    const { child, done } = start([command, '--driver', './d.js', '--duration', '1h', '--seed', '1'], { cwd });
    while (child.exitCode === null && !existsSync(join(cwd, 'begun'))) await setTimeout(20);
    child.kill('SIGINT');
    const { code, stdout, stderr } = await done;
    // The signal may come before the first device access has succeeded.
    const [notice, gap] = stderr.split(/(?=Not tested: no device access)/);
    expect([code, notice]).toEqual([130, 'Interrupted; this is the summary so far.\n']);
    expect(stdout).toMatch(/^\.\/d\.js, seed 1: /);
    expect(stdout.split('\n').at(-2)).toBe(gap ? 'No verdict.' : 'No findings.');
  });
});
