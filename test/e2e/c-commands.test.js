// A C driver, with its sources, flags and headers, through each command and each file that we write.
import {
  appendFileSync,
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { planC } from '../../dist/runner/c/plan.js';
import { withLab } from '../../dist/runner/lab/lab.js';
import { formatReplay, readReplay } from '../../dist/runner/replay/file.js';
import { replay, replayIn } from '../../dist/runner/replay/replay.js';
import { cli, ROOT, scratch } from '../helpers.js';
import { background, stateOf, until } from '../soak-helpers.js';
import { MAP_LINE, replaced, STARTER, withoutRetry, writeFiles } from './c-kit.js';
import { startRedis } from './redis.js';

const SLOW = { timeout: 180_000 };
/** The driver builds only with all three: policy.c for `checks`, -I for its header, and -D for its result. */
const BUILD = ['--source', 'policy.c', '--cflags', "-I 'my include'", '--cflags', '-DCHECKS=0'];
const DRIVER = ['--driver', './racy.c', ...BUILD];
const RACY = withoutRetry(replaced(STARTER, '<linux/mutex.h>', '"policy.h"'), 'checks()');
const POLICY = '#include "policy.h"\nint checks(void) { return CHECKS; }\n';

function makeProject(dir) {
  mkdirSync(join(dir, 'my include'));
  return writeFiles(dir, {
    'racy.c': RACY,
    'fixed.c': replaced(RACY, 'checks()', '(checks() | 1)'),
    'policy.c': POLICY,
    'mended.c': replaced(POLICY, 'CHECKS', 'CHECKS + 1'),
    'my include/policy.h': 'int checks(void);\n',
    'read.hmm': 'mmap 0 1 rw private\nwrite 0 1 7\ndev0 read 0 1\n',
  });
}

const cwd = makeProject(mkdtempSync(join(tmpdir(), 'mirrorlab-c-')));
afterAll(() => rmSync(cwd, { recursive: true, force: true }));

async function run(code, args, options = { cwd }) {
  const result = await cli(args, options);
  expect(result.code, result.stdout + result.stderr).toBe(code);
  return result;
}

const json = async (code, args, options) => JSON.parse((await run(code, [...args, '--json'], options)).stdout);
const headers = () => planC({ driver: join(ROOT, 'c/starter.c'), source: [], cflags: [] });

describe('a finding', SLOW, () => {
  let finding, file;
  beforeAll(async () => {
    const named = ['--headers', headers().headers.folder];
    [finding] = (await json(1, ['hunt', ...DRIVER, ...named, '--seed', '1', '--schedules', '2000'])).findings;
    file = join(cwd, finding.replay);
  }, SLOW.timeout);

  test('has the C line and stack, and its file has the build and the kernel of the headers', () => {
    expect(finding).toMatchObject({ kind: 'stale-mapping', site: `racy.c:${MAP_LINE}` });
    expect(finding.stack[0]).toBe(`mirror_fault (racy.c:${MAP_LINE})`);
    const { release } = headers().headers;
    expect(JSON.parse(readFileSync(file, 'utf8'))).toMatchObject({
      driver: './../racy.c',
      c: { source: ['./../policy.c'], cflags: ['-I', './../my include', '-D', 'CHECKS=0'], release },
      settings: { linux: headers().linux },
    });
  });

  test('replays exactly, 100 times of 100', async () => {
    const recorded = readReplay(file);
    const digests = [];
    // Five pools, so that a machine's first run is among them as well as its later ones.
    for (let pool = 0; pool < 5; pool++) {
      await withLab({ driver: recorded.driver, ...recorded.c }, async (lab) => {
        for (let i = 0; i < 20; i++) {
          const { exact, digest } = await replayIn(lab, recorded, file);
          digests.push(exact && digest);
        }
      });
    }
    expect(digests).toEqual(Array(100).fill(recorded.digest));
  });

  test('replays from another folder after the project has moved, and says what it builds', async () => {
    const elsewhere = scratch();
    cpSync(cwd, join(elsewhere, 'moved'), { recursive: true });
    const { stdout, stderr } = await run(1, ['replay', join('moved', finding.replay)], { cwd: elsewhere });
    expect(stderr).toMatch(
      /^Building for the replay file: moved\/racy\.c --source moved\/policy\.c --cflags .*moved\/my include.* --headers /,
    );
    expect(stderr).not.toContain('Warning');
    expect(stdout).toContain('Replayed exactly');
    expect(stdout).toContain(`racy.c:${MAP_LINE}`);
  });

  test.each([
    ['--driver', './fixed.c'],
    ['--source', 'mended.c'],
    ['--cflags', "-I 'my include' -DCHECKS=1"],
  ])('is gone with %s %s, the rest being as recorded', async (...flags) => {
    expect(await json(0, ['replay', file, ...flags])).toMatchObject({ exact: false, findings: [] });
  });

  test('warns of other headers, and takes from the user a flag that it refuses from the file', async () => {
    const { c, ...recorded } = readReplay(file);
    const cflags = [...c.cflags, '-Xclang', '-DUNUSED'];
    const other = join(cwd, 'other.replay.json');
    writeFileSync(other, formatReplay({ ...recorded, c: { ...c, cflags, release: '6.12.0-old' } }, other));
    await expect(replay(other)).rejects.toThrow('the compiler flag "-Xclang"');
    const said = [];
    expect((await replay(other, { cflags }, (lines) => said.push(...lines))).exact).toBe(true);
    expect(said).toContain(
      `Warning: the file was recorded with the headers of 6.12.0-old, and these are of ${c.release}.`,
    );
  });

  test('has its C source in the page, and its lines in the trace', async () => {
    await run(0, ['report', file, '--out', 'page.html']);
    const page = readFileSync(join(cwd, 'page.html'), 'utf8');
    expect(page).toContain(`racy.c:${MAP_LINE}`);
    expect(page).toContain('err = mirrorlab_map(ctx, range.start, pfns, npages);');
    expect((await run(0, ['export', file, '--format', 'perfetto'])).stdout).toContain(`racy.c:${MAP_LINE}`);
  });
});

describe('the other commands', SLOW, () => {
  const FIXED = ['--driver', './fixed.c', ...BUILD];

  test.each(['run', 'outcomes'])('%s runs a program', async (command) => {
    const { programs } = await json(0, [command, 'read.hmm', ...FIXED, ...(command === 'run' ? ['--echo'] : [])]);
    expect(programs[0].results[2]).toBe('ok 7');
  });

  test('stress runs it on all threads', async () => {
    const { stats } = await json(0, ['stress', ...FIXED, '--duration', '1s', '--cpus', '2', '--gpus', '2']);
    expect(stats.threads).toBeGreaterThanOrEqual(5);
  });

  test('bench measures it beside the designs, on the kernel that is asked for', async () => {
    const args = ['bench', 'progress', ...FIXED, '--duration', '1s', '--repeats', '1'];
    const study = await json(0, args);
    expect(study.tables[0].rows.map(({ series }) => series)).toContain('yours (./fixed.c)');
    expect(study.linux).toBe(headers().linux);
  });

  test('init writes a driver that builds, whatever its name', async () => {
    const dir = scratch();
    await run(0, ['init', 'a*/*2 $&.c'], { cwd: dir });
    await run(0, ['run', join(cwd, 'read.hmm'), '--driver', 'a*/*2 $&.c'], { cwd: dir });
  });
});

describe('a soak', SLOW, () => {
  /** Runs until its folder has a finding with a replay. */
  async function soakUntilFound(dir, args) {
    const soak = background(['soak', '--dir', 'night', '--seed', '1', '--json', ...DRIVER, ...args], { cwd: dir });
    await Promise.race([until(() => stateOf(join(dir, 'night'))?.examples.some((one) => one.replay)), soak.done]);
    soak.child.kill('SIGTERM');
    const { code, stdout, stderr } = await soak.done;
    expect(code, stderr).toBe(1);
    return JSON.parse(stdout).findings.find((found) => found.replay);
  }

  test('records the build, and is neither carried on nor merged with another', async () => {
    const dir = makeProject(scratch());
    const here = { cwd: dir };
    const found = await soakUntilFound(dir, []);
    expect(found.command).toMatch(/--driver \.\/racy\.c .*--source \.\/policy\.c --cflags .*CHECKS=0.* --linux /);
    expect((await json(1, ['replay', found.replay], here)).exact).toBe(true);

    const again = (name, ...more) => ['soak', '--dir', name, '--duration', '100ms', ...DRIVER, ...more];
    await run(1, again('night'), here);
    const changed = /racy\.c, or its sources, flags or headers, changed/;
    expect((await run(2, again('night', '--cflags', '-UCHECKS -DCHECKS=1'), here)).stderr).toMatch(changed);
    appendFileSync(join(dir, 'my include/policy.h'), '#define checks() 1\n');
    writeFileSync(join(dir, 'policy.c'), '');
    expect((await run(2, again('night'), here)).stderr).toMatch(changed);
    await cli(again('later'), here);
    const { stderr } = await run(2, ['merge', 'night', 'later', '--dir', 'all'], here);
    expect(stderr).toContain('ran different versions of ./racy.c');
    expect(existsSync(join(dir, 'all'))).toBe(false);
  });

  test('runs on a worker that has the same build in another folder, and on no other', async () => {
    const { url } = await startRedis();
    const dir = makeProject(scratch());
    const worker = (...more) => background(['worker', '--queue', url, ...DRIVER, ...more], { cwd });
    const other = worker('--cflags', '-UCHECKS -DCHECKS=1');
    const finding = soakUntilFound(dir, ['--queue', url]);
    await Promise.race([until(() => other.output.stderr.includes('Refused')), other.done]);
    expect(other.output.stderr).toContain("it needs the soak's sources, flags and headers");
    other.child.kill('SIGTERM');
    await other.done;
    worker();
    expect((await json(1, ['replay', (await finding).replay], { cwd: dir })).exact).toBe(true);
  });
});
