import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test, vi } from 'vitest';
import { buildVersion } from '../../dist/runner/campaign/identity.js';
import { ROOT } from '../helpers.js';

const inDist = (path) => JSON.stringify(pathToFileURL(join(ROOT, 'dist', path)).href);

/** Whether V8 refused the machine's bytecode, and one of its exports. */
function load(...flags) {
  const code = `
    const { compileMachine } = await import(${inDist('shared/base/precompiled.js')});
    const { cachedDataRejected } = compileMachine(${inDist('shared/bundle/machine.js')});
    console.log(cachedDataRejected, (await import(${inDist('shared/api.js')})).PAGE_SIZE);`;
  return execFileSync(process.execPath, [...flags, '--input-type=module', '-e', code], { encoding: 'utf8' }).trim();
}

test("the build's bytecode is used", () => expect(load()).toBe('false 4096'));

test('under other flags the machine is parsed instead', () => expect(load('--no-opt')).toBe('true 4096'));

test("a change to the machine's script changes the build's version", () => {
  const [before, { readFileSync }] = [buildVersion(), fs];
  const reading = vi.spyOn(fs, 'readFileSync');
  reading.mockImplementation(
    (file, ...rest) => readFileSync(file, ...rest) + (/machine\.script/.test(file) ? ';' : ''),
  );
  syncBuiltinESMExports();
  try {
    expect(buildVersion()).not.toBe(before);
  } finally {
    reading.mockRestore();
    syncBuiltinESMExports();
  }
});
