// Compiles exported C and runs it. The CPU's operations meet this machine's own kernel, and the device is a mock.
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parsePrograms } from '../../dist/runner/program/parse.js';
import { ADVICE, ARGUMENTS, CPU_OPS, DEVICE_OPS, MAPPING_KINDS } from '../../dist/workers/program/vocabulary.js';
import { cli, ROOT, scratch } from '../helpers.js';
import { HOSTILE } from '../report-helpers.js';

const STRICT = ['-O2', '-Wall', '-Wextra', '-Werror', '-trigraphs', '-pthread'];
const MOCK = [join(ROOT, 'test/e2e/mock-device.c'), '-Wl,--wrap=open,--wrap=ioctl,--wrap=close'];

/** Returns a function that runs it. */
async function compile(program, extra = MOCK) {
  const cwd = scratch();
  writeFileSync(join(cwd, 'p.hmm'), program);
  const { code, stdout } = await cli(['export', 'p.hmm', '--format', 'c'], { cwd });
  expect(code).toBe(0);
  writeFileSync(join(cwd, 'p.c'), stdout);
  const compiler = spawnSync('cc', [...STRICT, '-o', 'p', 'p.c', ...extra], { cwd, encoding: 'utf8' });
  expect(compiler).toMatchObject({ status: 0, stderr: '' });
  return (DEVICE = 'none', ...args) => spawnSync(join(cwd, 'p'), args, { env: { DEVICE }, encoding: 'utf8' });
}

test('every operation compiles, in a file that needs nothing else', async () => {
  const word = (name) => ARGUMENTS[name].words?.at(-1) ?? (name === 'NAME' ? 'bind' : 1);
  const lines = (ops, prefix) => Object.entries(ops).map(([name, args]) => [prefix, name, ...args.map(word)].join(' '));
  const program = [
    ...lines(CPU_OPS, ''),
    ...lines(DEVICE_OPS, 'dev1'),
    ...ADVICE.map((advice) => `madvise 0 1 ${advice}`),
    ...MAPPING_KINDS.map((kind) => `mmap 0 1 r ${kind}`),
  ];
  const run = await compile(program.join('\n'), []);
  expect(run('none', 'many')).toMatchObject({ status: 2, stderr: expect.stringMatching(/^usage/) });
});

test("the CPU's operations print as the program states them, which the simulator accepts too", async () => {
  const program = `program ${HOSTILE}
mmap -2 8 rw private => ok
write -1 3 4294967294 => ok
add 2 2 5 => ok
read -2 8 => ok 0 4294967294..4294967295 0 5*2 0*2
mprotect 0 1 r => ok
write -1 3 1 => SIGSEGV 0
fork
  write 2 1 9 => ok
  fork
    read 2 2 => ok 9 5
  exit
exit
mremap 2 2 20 => ok
read 2 1 => SIGSEGV 2
madvise 21 1 dontneed => ok
read 20 2 => ok 5 0
munmap 20 1 => ok
mprotect 20 2 none => ENOMEM

program second
read 21 1 => SIGSEGV 21
mmap 4 2 rw file-shared => ok
write 4 2 7 => ok
mmap 5 1 r file-private => ok
read 5 1 => ok 8

`;
  const { status, stdout } = (await compile(program))();
  expect(stdout).toBe(
    `${program}# stated results compared: 19, differing: 0; operations with no counterpart: 0; runs that died: 0\n`,
  );
  expect(status).toBe(0);
  const printed = join(scratch(), 'linux.hmm');
  writeFileSync(printed, stdout);
  expect((await cli(['run', printed])).stdout).toContain('19 stated results: 0 mismatches');
});

test('a result that differs fails, unless an operation with no counterpart came first', async () => {
  const wrong = 'mmap 0 1 rw private\nread 0 1 => ok 3';
  expect((await compile(`${wrong}\npin 0 1`))()).toMatchObject({
    status: 1,
    stdout: expect.stringContaining('read 0 1 => ok 0  # DIFFERS: stated ok 3, got ok 0'),
  });
  expect((await compile(`pin 0 1\n${wrong}`))()).toMatchObject({
    status: 4,
    stdout: expect.stringMatching(/^# pin 0 1 {2}# NO COUNTERPART.*\n.*\n.*# not compared: stated ok 3/m),
  });
});

test('threads give seen lines, which are set against the stated ones', async () => {
  const run = await compile(`mmap 0 2 rw private
    thread
      add 0 1 1
      fork
        write 0 1 50
      exit
    thread
      add 0 1 2
    join
    read 0 1 => ok 3
    seen ok | ok | ok | ok 50`);
  const { status, stdout } = run('none', '20');
  expect(status).toBe(0);
  expect(parsePrograms(stdout, 'out')[0].seen.map(({ outcome }) => outcome)).toEqual(['ok | ok | ok | ok 3']);
  expect(stdout).toContain('ok 3  # new\n# stated, but not seen this time: ok | ok | ok | ok 50\n');
});

test("the device's operations use its ioctls, and do without number 9 where it is missing", async () => {
  const run = await compile(`mmap 0 12 rw private
    dev0 write 1 2 7 => ok
    dev1 read 0 3 => ok 0 7..8
    dev0 snapshot 0 12 => ok none error zero*2 r w*2 huge-r huge-w dev-r dev-w dev-huge-w
    dev0 migrate 0 4 => ok
    dev0 migrate-back 0 4 => ok 3
    dev0 exclusive 0 1 => EBUSY
    dev0 check-exclusive 0 1 => EPERM
    dev0 evict => ok
    dev0 read-unlockable 1 1 => ok 7`);
  expect(run('new')).toMatchObject({ status: 0, stdout: expect.stringContaining('compared: 9, differing: 0') });
  expect(run('stock')).toMatchObject({
    status: 4,
    stdout: expect.stringMatching(/dev0 read 1 1 => ok 7 {2}# NO COUNTERPART: .*no ioctl 9/),
  });
  expect(run('none')).toMatchObject({ status: 2, stdout: '', stderr: expect.stringContaining('modprobe test_hmm') });
});

test('evict and close release the memory; among threads they need a close that evicts', async () => {
  const moved = 'mmap 0 1 rw private\ndev0 migrate 0 1\ndev0 snapshot 0 1 => ok dev-w';
  const back = 'dev0 snapshot 0 1 => ok w';
  const run = await compile(`program evict\n${moved}\ndev0 evict\n${back}
    program close\n${moved}\ndev0 close\n${back}
    program racing\n${moved}\nthread\ndev0 evict\nthread\nread 0 1\njoin\n${back}`);
  const remarks = (device) =>
    run(device, '2')
      .stdout.split('\n\n')
      .slice(0, 3)
      .map((text) => [/did nothing/.test(text), /got ok dev-w/.test(text)].join());
  const [evicted, passedOver] = ['false,false', 'true,true'];
  expect(remarks('new')).toEqual([evicted, evicted, evicted]);
  expect(remarks('stock')).toEqual([evicted, evicted, passedOver]);
  expect(remarks('old')).toEqual([passedOver, passedOver, passedOver]);
});

test('a program with stated results of heard compiles, and says that it left them out', async () => {
  const run = await compile(
    'mmap 0 2 rw private => ok\nmunmap 0 1 => ok\nheard 0 2 => ok unmap none\nread 1 1 => ok 0',
  );
  const { stdout, stderr } = run();
  expect(stdout + stderr).toContain('does not tell what its notifier heard');
  expect(stdout).toContain('read 1 1 => ok 0');
});
