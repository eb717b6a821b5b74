// Version 2 of what users store, and the choice of kernel that it records.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readSoak, readSoakWithSources, readState } from '../../dist/runner/campaign/folder.js';
import { checkStudy } from '../../dist/runner/html/study-file.js';
import { readReplay } from '../../dist/runner/replay/file.js';
import { replay } from '../../dist/runner/replay/replay.js';
import { merge } from '../../dist/runner/soak/merge.js';
import { soak } from '../../dist/runner/soak/soak.js';
import { ROOT, scratch } from '../helpers.js';
import { contentsOf, expectRefusal, stateOf } from '../soak-helpers.js';

const fixture = (name) => join(ROOT, 'test/fixtures', name);

function copyOf(name) {
  const dir = scratch();
  cpSync(fixture(name), dir, { recursive: true });
  return dir;
}

test('a replay file follows its own kernel unless told otherwise, and version 1 means the latest', async () => {
  const path = fixture('replay-v2.replay.json');
  const findings = [{ title: 'circular lock order: mirror.a, mirror.b' }];
  expect(await replay(path)).toMatchObject({ linux: '6.12', findings, earlier: [['dev0 ioctl ab 0 1']] });
  expect(await replay(path, { linux: 'latest' })).toMatchObject({ linux: 'latest', findings });
  await expectRefusal(replay(path, { linux: '5.4' }), /--linux cannot be "5.4"/);
  expect(readReplay(fixture('replay-v1.replay.json')).settings.linux).toBe('latest');
});

test("a soak's kernel reaches its batches, and so its commands and replays", () => {
  const { findings } = readSoak(fixture('soak-v2'));
  expect(findings[0].command).toContain('--linux 6.12');
  expect(readReplay(findings[0].replay).settings.linux).toBe('6.12');
  expect(readState(fixture('soak-v2')).lockOrders[0].lessons).toContainEqual(
    expect.objectContaining({ from: 'mmap_lock' }),
  );
});

test.each([
  ['soak-v1', '6.12', 'latest'],
  ['soak-v2', undefined, '6.12'],
])('%s is not carried on or merged under another kernel', async (name, linux, own) => {
  const dir = copyOf(name);
  const drivers = stateOf(dir).shards[0].plan.drivers.map((driver) => driver.name);
  await expectRefusal(soak({ dir, drivers, linux }), `carry on with --linux ${own}`);
  await expectRefusal(merge([fixture('soak-v1'), fixture('soak-v2')], dir), /merge the folders of each kernel apart/);
  expect(contentsOf(dir)).toEqual(contentsOf(fixture(name)));
});

test("a folder keeps its driver's text and coverage, its origins and what it passed over", () => {
  const { report, files } = readSoakWithSources(fixture('soak-v2-coverage'));
  expect(files).toMatchObject([{ source: expect.stringContaining('missed()') }]);
  expect(report).toMatchObject({
    coverage: { files: [{ file: 'd.ts', missedLines: [3], missedBranches: [2] }] },
    findings: [{ origin: 'd.ts:1' }, { origin: 'd.ts:2' }],
    skipped: [{ title: 'known', times: 1 }],
  });
});

test("an exhaustive search's replay file keeps its clock", async () => {
  const path = fixture('replay-v2-exhaustive.replay.json');
  expect(readReplay(path).settings.instantSteps).toBe(true);
  expect(await replay(path)).toMatchObject({ findings: [{ kind: 'stale-mapping' }] });
});

test.each(['soak-v1', 'soak-v2', 'soak-v2-coverage'])('%s merges whole into a folder of version 2', async (name) => {
  const dir = copyOf(name);
  const before = readSoak(dir);
  expect(await merge([fixture(name)], dir)).toEqual(before);
  expect(stateOf(dir).version).toBe(2);
});

test.each([
  ['study-v1.json', 'latest'],
  ['study-v2.json', '6.12'],
])('%s followed Linux %s', (name, linux) => {
  expect(checkStudy(JSON.parse(readFileSync(fixture(name), 'utf8')), name).linux).toBe(linux);
});
