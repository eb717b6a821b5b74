import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { listBugs, listDrivers, resolveDriver } from '../../dist/runner/options/drivers.js';
import { huntIn } from '../../dist/runner/runs/hunt.js';
import { Lab, withLab } from '../../dist/runner/lab/lab.js';
import { readPrograms } from '../../dist/runner/program/parse.js';
import { runIn } from '../../dist/runner/runs/run.js';
import { stressIn } from '../../dist/runner/runs/stress.js';
import { ROOT, runText, scratch } from '../helpers.js';

const FAMILIES = ['mirror', 'uffd', 'shared', 'fork', 'swap', 'huge', 'migrate', 'exclusive', 'mixed'];
/** recordings.test.js runs them all, on dmirror. */
const PROGRAMS_PER_FAMILY = 6;
const SCHEDULES = 48;
const STRESS_OPS = 500;
const programs = FAMILIES.flatMap((family) =>
  readPrograms([join(ROOT, `test/fixtures/linux/${family}.hmm`)]).slice(0, PROGRAMS_PER_FAMILY),
);

async function load(driver) {
  const { url, exportName } = resolveDriver(driver);
  return (await import(url))[exportName];
}

const designs = new Map();
for (const { name } of await listDrivers()) designs.set(await load(name), name);
const otherFixes = new Map();
for (const { fixed } of await listBugs()) if (!designs.has(await load(fixed))) otherFixes.set(await load(fixed), fixed);

/** Where pages lie is each design's own affair, and so is what follows from that. */
function isAboutPlacement({ operation, expected, actual }) {
  if (/ (snapshot|migrate-back|check-exclusive) /.test(operation)) return true;
  // Linux refuses a write to a read-only page with EFAULT if it is in the device's memory, and otherwise with EPERM.
  return / write /.test(operation) && expected === 'EFAULT' && actual === 'EPERM';
}

async function expectCleanHunt(lab, options = {}) {
  const { findings, stats } = await huntIn(lab, { seed: 1, schedules: SCHEDULES, out: scratch(), ...options });
  expect(findings).toEqual([]);
  expect(stats.schedules).toBe(SCHEDULES);
}

/** Bounded by work, since a busy host may get next to nothing done in a short time. */
async function expectCleanStress(lab, options = {}) {
  for (let seed = 1, ops = 0; ops < STRESS_OPS; seed++) {
    const { findings, stats } = await stressIn(lab, { seed, duration: '100ms', cpus: 1, out: scratch(), ...options });
    expect(findings).toEqual([]);
    ops += stats.ops;
  }
}

describe.each([...designs].map(([driver, name]) => [name, driver]))('%s', (name, driver) => {
  let lab;
  beforeAll(() => void (lab = new Lab({ driver: name, threads: 4 })));
  afterAll(() => lab.close());

  test("gives Linux's values and errors", async () => {
    const report = await runIn(lab, programs, { seed: 1 });
    expect(report.findings).toEqual([]);
    expect(report.mismatches.filter((mismatch) => !isAboutPlacement(mismatch))).toEqual([]);
  });

  test('gives no finding in a hunt', () => expectCleanHunt(lab));
  test('gives no finding under stress', () => expectCleanStress(lab));

  if (name !== 'dmirror') return;

  // The designs share one retry loop, so one of them stands for all.
  test.each(driver.options.cure)('works with cure=%s', async (cure) => {
    const options = { driverOptions: { cure } };
    const program = 'mmap 0 8 rw private\nuffd 0 8\ndev0 read-unlockable 0 8 => ok 900000..900007';
    const { ok, paths } = await runText(lab, program, options);
    expect(ok).toBe(true);
    // Eight lock drops bring the cure in, and a writer's walk cannot wait for the handler.
    expect(paths.uffdRefused > 0).toBe(cure === 'write-lock');
    await expectCleanHunt(lab, options);
    await expectCleanStress(lab, options);
  });
});

test.each([...otherFixes.values()])('%s gives no finding', (driver) =>
  withLab({ driver, threads: 3 }, (lab) => expectCleanHunt(lab)),
);
