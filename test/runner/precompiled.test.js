import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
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
