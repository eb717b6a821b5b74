import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { build } from 'rolldown';
import { expect, onTestFinished, test, vi } from 'vitest';
import { knownFlags, smallProcess } from '../dist/runner/campaign/child-memory.js';
import { ROOT } from './helpers.js';

test('only the flags that this V8 has are passed on, with their values and negations', () => {
  const known = ['--max-semi-space-size=1', '--no-flush-bytecode', '--expose-gc'];
  const unknown = ['--no-such-flag', '--max-semi-space=1', '--expose-gc-twice'];
  expect(knownFlags([...unknown, ...known])).toEqual(known);
});

test("Node starts in silence with a child's settings, and the user's own for glibc stand", () => {
  onTestFinished(() => vi.unstubAllEnvs());
  vi.stubEnv('MALLOC_ARENA_MAX', '7');
  const { execArgv, env } = smallProcess();
  const args = [...execArgv, '-p', 'process.env.MALLOC_ARENA_MAX'];
  expect(execArgv).toContain('--max-semi-space-size=1');
  expect(spawnSync(process.execPath, args, { env, encoding: 'utf8' })).toMatchObject({ stdout: '7\n', stderr: '' });
});

test('a child does not load the schemas, which only its parent needs', async () => {
  async function packagesOf(file) {
    const input = join(ROOT, 'dist/runner/campaign', file);
    const { output } = await build({ input, external: /^[^./]/, platform: 'node', logLevel: 'silent', write: false });
    return output.flatMap(({ imports }) => imports);
  }
  expect(await packagesOf('executor.js')).toContain('zod');
  expect(await packagesOf('batch-process.js')).not.toContain('zod');
});
