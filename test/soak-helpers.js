// For the tests of soaks, here and in e2e/.
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished } from 'vitest';
import { InputError } from '../dist/runner/io/errors.js';
import { start } from './helpers.js';

/** The test's own time limit ends the wait. */
export async function until(condition) {
  let waiting = true;
  onTestFinished(() => void (waiting = false));
  while (waiting && !(await condition())) await sleep(20);
}

/** Starts the command line, and ends it with the test. */
export function background(args, options) {
  const run = start(args, options);
  onTestFinished(async () => {
    run.child.kill('SIGKILL');
    await run.done;
  });
  return run;
}

export function stateOf(dir) {
  const path = join(dir, 'soak.json');
  return existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')) : undefined;
}

/** How many batches a folder of one shard has marked as done. */
export function doneIn(dir) {
  const { next = 0, ahead = [] } = stateOf(dir)?.shards[0] ?? {};
  return next + ahead.length;
}

/** Every file's text, by name. */
export function contentsOf(dir) {
  const files = readdirSync(dir, { recursive: true }).filter((name) => statSync(join(dir, name)).isFile());
  return Object.fromEntries(files.map((name) => [name, readFileSync(join(dir, name), 'utf8')]));
}

/** A driver that does nothing but run `open`. In it, `once(NAME)` is true for whoever removes that file of `dir`. */
export function writeDriver(dir, open, name = 'driver.js') {
  const path = join(dir, name);
  writeFileSync(
    path,
    `import fs from 'node:fs';
     import { defineDriver, EFAULT } from 'mirrorlab';
     function once(name) {
       try { fs.unlinkSync(${JSON.stringify(dir)} + '/' + name); return true; } catch { return false; }
     }
     export default defineDriver({ name: 'test', fault: () => -EFAULT, invalidate: () => true, open() { ${open} } });`,
  );
  return path;
}

export async function expectRefusal(work, message) {
  const error = await work.then(
    () => undefined,
    (cause) => cause,
  );
  expect(error).toBeInstanceOf(InputError);
  expect(error.message).toMatch(message);
}
