// C that cannot be built or run ends a command with exit 2, and is never a finding or a pass.
import { execFile } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, describe, expect, test } from 'vitest';
import { hunt } from '../../dist/index.js';
import { readSoak } from '../../dist/runner/campaign/folder.js';
import { formatReplay, readReplay } from '../../dist/runner/replay/file.js';
import { CLI, cli, ROOT, scratch } from '../helpers.js';
import { background } from '../soak-helpers.js';
import { STARTER, STATEMENT_LINE, withStatement, writeFiles } from './c-kit.js';
import { startRedis } from './redis.js';

const SLOW = { timeout: 120_000 };
const CALL = 'int pci_enable_device(void *); pci_enable_device(NULL);';
const NOTICE =
  /uses 1 kernel function that mirrorlab does not model\. Reaching one ends the command:\n {2}pci_enable_device\n/g;
const REACHED = new RegExp(`^(?=.*reaches\\.c:${STATEMENT_LINE}\\b).*pci_enable_device`, 'm');

const cwd = writeFiles(mkdtempSync(join(tmpdir(), 'mirrorlab-c-')), {
  'good.c': STARTER,
  'broken.c': withStatement(STARTER, 'nonesuch++;'),
  'reaches.c': withStatement(STARTER, CALL),
  'names.c': withStatement(STARTER, `if (access->start == 1) { ${CALL} }`),
  'assembly.c': withStatement(STARTER, 'asm volatile("wbinvd");'),
  'later.c': withStatement(STARTER, `if (!WARN_ON(!access->write)) { ${CALL} }`),
  'write.hmm': 'mmap 0 1 rw private\ndev0 write 0 1 7\n',
  'read.hmm': 'mmap 0 1 rw private\ndev0 read 0 1\n',
});
afterAll(() => rmSync(cwd, { recursive: true, force: true }));

function expectRefusal({ code, stdout, stderr }) {
  expect({ code, stdout }, stderr).toEqual({ code: 2, stdout: '' });
  expect(stderr).not.toMatch(/^\s+at |simulator failed/m);
  return stderr;
}

const refusal = async (args, options) => expectRefusal(await cli(args, { cwd, ...options }));
const runOn = (driver, ...more) => ['run', 'read.hmm', '--driver', driver, ...more];

describe('what cannot be built', SLOW, () => {
  test("a compile error is the compiler's own message at the user's line", async () => {
    const message = new RegExp(`broken\\.c:${STATEMENT_LINE}:\\d+: error: use of undeclared identifier 'nonesuch'`);
    expect(await refusal(runOn('./broken.c'))).toMatch(message);
    expect(await refusal(['soak', '--dir', 'never', '--driver', './broken.c'])).toMatch(message);
    expect(existsSync(join(cwd, 'never'))).toBe(false);
    await expect(hunt({ driver: join(cwd, 'broken.c') })).rejects.toMatchObject({ name: 'InputError' });
  });

  test.each([
    [['--driver', './absent.c'], /absent\.c.*no such file/],
    [['--driver', './good.c', '--source', 'absent'], /absent.*no such file/],
    [['--driver', './good.c', '--headers', '.'], /these are not kernel headers/],
    [['--driver', 'c:nonesuch'], /nonesuch/],
    [['--driver', './good.c', '--cflags', '"-DA'], /--cflags .* ends inside a quote/],
    [['--driver', './good.c', '--cflags', '--nonesuch'], /--nonesuch/],
  ])('%s is refused by name', async (flags, message) => {
    expect(await refusal(['hunt', ...flags])).toMatch(message);
  });

  test('too little address space says how much is needed, and that is enough', async () => {
    const limited = (kib) =>
      promisify(execFile)(
        'sh',
        ['-c', `ulimit -v ${kib}; exec "$@"`, 'sh', process.execPath, CLI, ...runOn('./good.c')],
        { cwd },
      );
    const stderr = expectRefusal(await limited(4_000_000).catch((error) => error));
    const [, enough] = /ulimit -v.*too little for a C driver.*Raise it to (\d+)/.exec(stderr);
    expect((await limited(enough)).stdout).toContain('0 findings');
  });
});

describe('what is not modelled', SLOW, () => {
  test('is named once, and is no obstacle until it is reached', async () => {
    const { code, stderr } = await cli(['soak', '--dir', scratch(), '--duration', '1s', '--driver', './names.c'], {
      cwd,
    });
    expect([code, stderr.match(NOTICE)?.length], stderr).toEqual([0, 1]);
  });

  test.each([
    'run read.hmm --json',
    'outcomes read.hmm --json',
    'stress --json',
    'hunt --keep-going --json',
    'bench progress --json',
    'replay f.json --json',
    'report f.json',
    'export f.json --format perfetto',
  ])('ends %s', async (command) => {
    const file = join(cwd, 'f.json');
    writeFileSync(file, formatReplay(readReplay(join(ROOT, 'test/fixtures/replay-v1.replay.json')), file));
    const stderr = await refusal([...command.split(' '), '--driver', './reaches.c']);
    expect(stderr).toMatch(REACHED);
    expect(stderr.match(NOTICE)).toHaveLength(1);
  });

  test('does not hide what was found before it', async () => {
    const stderr = await refusal(['outcomes', 'read.hmm', 'write.hmm', '--driver', './later.c']);
    expect(stderr).toMatch(/pci_enable_device.*\nFound before that:\n {2}warning: .*\.replay\.json\)\n$/);
  });

  test('inline assembly ends a command at its line', async () => {
    expect(await refusal(runOn('./assembly.c'))).toMatch(
      new RegExp(`^(?=.*assembly\\.c:${STATEMENT_LINE}\\b).*inline assembly`),
    );
  });

  test('ends a soak, whose folder is then no pass', async () => {
    const dir = scratch();
    expect(await refusal(['soak', '--dir', dir, '--driver', './reaches.c'])).toMatch(REACHED);
    expect(readSoak(dir)).toMatchObject({
      ok: false,
      findings: [],
      errors: [{ title: expect.stringMatching(REACHED) }],
    });
  });

  test('ends a worker, and the soak that it works for', async () => {
    const { url } = await startRedis();
    const both = [['worker'], ['soak', '--dir', scratch()]].map(
      (args) => background([...args, '--queue', url, '--driver', './reaches.c'], { cwd }).done,
    );
    for (const ended of await Promise.all(both)) expect(expectRefusal(ended)).toMatch(REACHED);
  });
});
