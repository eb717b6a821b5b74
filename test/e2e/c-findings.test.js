// What the machine finds in C itself. Each fault is an ioctl of c/faults.c, which does right on an even page.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { Lab } from '../../dist/runner/lab/lab.js';
import { ROOT, runText } from '../helpers.js';
import { lineOf, replaced, STARTER } from './c-kit.js';

const source = join(ROOT, 'test/e2e/c/faults.c');
const text = readFileSync(source, 'utf8');
const home = mkdtempSync(join(tmpdir(), 'mirrorlab-'));
const driver = join(home, 'driver.c');
const table = replaced(STARTER, '.name =', '.ioctls = faults, .name =');
writeFileSync(driver, `#include <mirrorlab.h>\nextern const struct mirrorlab_ioctl faults[];\n${table}`);

const lab = new Lab({ driver, source });
afterAll(async () => {
  await lab.close();
  rmSync(home, { recursive: true });
});

const call = (name, page) => runText(lab, `dev0 ioctl ${name} ${page} 1`);
const siteOf = (name) => `faults.c:${lineOf(text, `/* ${name} */`)}`;

test.each([
  ['freed', 'use-after-free', 'a freed thing was used'],
  ['freed_twice', 'use-after-free', 'a thing was freed twice'],
  ['refcount', 'use-after-free', 'a refcount was raised at zero'],
  ['heap_overrun', 'crash', 'a write past the end of a thing'],
  ['long_copy', 'crash', 'a write past the end of a thing'],
  ['stack_overrun', 'crash', 'a write outside a variable on the stack'],
  ['global_overrun', 'crash', 'a write past the end of counts'],
  ['null', 'crash', 'a read through a null pointer'],
  ['error_pointer', 'crash', 'a read through an error pointer'],
  ['wild', 'crash', 'a read through a wild pointer'],
  ['bad_call', 'crash', 'a call through a bad function pointer'],
  ['division', 'crash', 'a division faulted'],
  ['recursion', 'crash', 'the kernel stack overflowed'],
  ['bug', 'crash', expect.stringContaining('the driver gave up')],
  ['warning', 'warning', 'the driver warned: WARN_ON(bad)'],
  ['leak', 'leak', 'a thing leaked'],
  ['page_leak', 'leak', 'a page leaked'],
  ['lock_order', 'lock-order', 'circular lock order: first, second'],
  ['not_held', 'lock-misuse', 'first is needed but not held'],
  ['sleep', 'sleep-in-atomic', 'a call that may sleep under the spinlock spin'],
])('%s is found at its line, and its twin is clean', async (name, kind, title) => {
  expect((await call(name, 0)).findings).toEqual([]);
  const [finding] = (await call(name, 1)).findings;
  expect(finding).toMatchObject({ kind, title });
  // A free run keeps no record of where things were allocated.
  if (kind !== 'leak') expect(finding.site).toContain(siteOf(name));
});

test("a function of the driver's replaces the runtime's", async () => {
  expect((await call('own_function', 0)).programs[0].results).toEqual(['EPERM']);
});

test('a load through the address of a page gives no verdict', async () => {
  await expect(call('page_address', 1)).rejects.toThrow(`${siteOf('page_address')}: a load or store through a page's`);
});
