import { expect, test } from 'vitest';
import { listBugs } from '../../dist/runner/options/drivers.js';
import { withLab } from '../../dist/runner/lab/lab.js';
import { CONTROLLED_LATENCIES, machineSettings } from '../../dist/runner/options/options.js';
import { firstCatch } from '../../dist/runner/search/search.js';

/** A hunt stops at its finding, so only a miss costs this many. */
const SCHEDULES = 2000;

const bugs = await listBugs();

const machine = machineSettings({}, CONTROLLED_LATENCIES);

// Shrinking would take most of the time, so the catch is replayed as it is. bench/bugs.js goes through the files.
test.each(bugs)('a hunt finds $name, and its schedule reproduces it', ({ name, kinds }) =>
  withLab({ driver: `bug:${name}`, threads: 2 }, async (lab) => {
    const search = { machine, strategy: 'portfolio', seed: 1, schedules: SCHEDULES, milliseconds: Infinity };
    const { caught } = await firstCatch(lab, search);
    expect(kinds).toContain(caught?.finding.kind);
    const { finding } = await lab.run('replay', { machine, ...caught });
    expect(finding?.title).toBe(caught.finding.title);
  }),
);
