// The containers, strings and bitmaps that the runtime gives C drivers. The checks themselves are in c/library.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { hunt, stress } from '../../dist/index.js';
import { Lab } from '../../dist/runner/lab/lab.js';
import { ROOT, runText, scratch } from '../helpers.js';

const home = mkdtempSync(join(tmpdir(), 'mirrorlab-'));
const library = { driver: join(home, 'driver.c'), source: join(ROOT, 'test/e2e/c/library') };
const starter = readFileSync(join(ROOT, 'c/starter.c'), 'utf8').replace('.name =', '.ioctls = library_ioctls, $&');
writeFileSync(
  library.driver,
  `#include <mirrorlab.h>\nextern const struct mirrorlab_ioctl library_ioctls[];\n${starter}`,
);

const lab = new Lab(library);
afterAll(async () => {
  await lab.close();
  rmSync(home, { recursive: true });
});

const call = (name, page = 0) => `dev0 ioctl ${name} ${page} 1`;
const titles = ({ findings }) => findings.map(({ kind, title }) => `${kind}: ${title}`);

function huntTwoCallers(name) {
  const folder = scratch();
  const program = [call('churn'), 'thread', call(name, 0), 'thread', call(name, 1), 'join'].join('\n');
  writeFileSync(join(folder, 'p.hmm'), program);
  return hunt({ ...library, file: join(folder, 'p.hmm'), schedules: 200, seed: 1, out: folder });
}

test('each container agrees with an array', async () => {
  const report = await runText(lab, call('models'));
  expect([titles(report), report.programs[0].results]).toEqual([[], ['ok']]);
});

test.each([
  ['freed-node', /^use-after-free/],
  ['entry-left', /^leak.*xarray node/],
  ['unlocked-store', /xa_lock/],
  ['short-buffer', /past|overrun/],
])('%s is a finding', async (name, expected) => {
  expect(titles(await runText(lab, call(name)))).toEqual([expect.stringMatching(expected)]);
});

test('a store that finds no memory loses nothing and leaks nothing', async () => {
  const programs = [1, 2, 3, 4].map(
    (nth) => `program fail-${nth}\n${call('churn')}\nfail-alloc ${nth}\n${call('churn')}`,
  );
  const report = await runText(lab, programs.join('\n'));
  expect([titles(report), report.programs.map(({ results }) => results[2])]).toEqual([[], Array(4).fill('ENOMEM')]);
});

test('two changes to a tree with no lock collide', async () => {
  expect(titles(await runText(lab, call('unlocked-tree')))).toEqual([]);
  expect(titles(await huntTwoCallers('unlocked-tree'))).toEqual([
    expect.stringMatching(/rbtree|^use-after-free|null pointer/),
  ]);
});

test("an xarray's readers never miss an entry while it changes around them", async () => {
  expect(titles(await huntTwoCallers('churn'))).toEqual([]);
  expect(titles(await stress({ ...library, cflags: '-DCHURN_ONLY', duration: 2, seed: 1, out: scratch() }))).toEqual(
    [],
  );
});
