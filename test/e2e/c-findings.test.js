// What the machine finds in C itself. Each fault is an ioctl of c/faults.c, which does right on an even page.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, onTestFinished, test } from 'vitest';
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

test.each([
  ['page_address', "a plain load or store through a page's kernel address"],
  ['heap_page', 'the struct page of memory from kmalloc or __get_free_pages'],
  ['vma_file', 'the file of a VMA'],
  ['credentials', "a task's credentials or struct pid"],
  ['copy_in_atomic', 'a user copy with page faults disabled'],
])('%s gives no verdict', async (name, what) => {
  // That closes its lab.
  const own = new Lab({ driver, source });
  onTestFinished(() => own.close());
  await expect(runText(own, `mmap 1 1 rw shared\ndev0 ioctl ${name} 1 1`)).rejects.toThrow(
    `${siteOf(name)}: ${what} is not modelled`,
  );
});

test('what a run leaves in a struct page is gone in the next', async () => {
  const twice = async () => (await runText(lab, 'dev0 ioctl mark_page 0 1\n'.repeat(2))).programs[0].results;
  expect([await twice(), await twice()]).toEqual(Array(2).fill(['ok', 'EEXIST']));
});
