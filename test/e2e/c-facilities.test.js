// RCU, waits, work, classic notifiers, pins, fences and jobs in C. The cases themselves are in c/facilities.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { hunt, stress } from '../../dist/index.js';
import { Lab } from '../../dist/runner/lab/lab.js';
import { cli, ROOT, runText, scratch } from '../helpers.js';
import { lineOf, replaced } from './c-kit.js';

const CASES = join(ROOT, 'test/e2e/c/facilities');
const FILES = ['cases.h', 'rcu.h', 'waits.h', 'memory.h', 'fences.h'];
const STARTER = readFileSync(join(ROOT, 'c/starter-jobs.c'), 'utf8');

const LEGAL = [
  ...['rcu', 'callbacks', 'srcu', 'seqlock', 'completions', 'wait_queues', 'work', 'legacy_flushes'],
  ...['shared_notifiers', 'pins', 'copy_engine', 'tlb', 'fences', 'reservations', 'back_off'],
  ...['vfree_in_callback', 'unpin_gaps', 'empty_range', 'lock_limit', 'free_by_address'],
  ...['contexts', 'resched_in_wait', 'uptodate'],
];

const MISUSES = {
  read_after_section: /^use-after-free: a freed item was used/,
  head_queued_twice: /^api-misuse: an rcu_head was queued twice/,
  sleep_in_callback: /^sleep-in-atomic/,
  synchronize_as_reader: /^lock-order: recursive locking of domain/,
  never_woken: /^deadlock/,
  sleep_in_condition: /^sleep-in-atomic: .* in the condition of a wait/,
  zeroed_completion: /^api-misuse: a completion was used before init/,
  freed_while_queued: /^use-after-free: work count_delayed was freed while queued/,
  flushes_itself: /^lock-order: recursive locking of work flush_self/,
  rescuer_flushes: /^api-misuse: work on rescued flushed the system workqueue/,
  freed_while_registered: /^use-after-free: .* was freed while registered/,
  unpin_after_get: /^api-misuse: a page was unpinned but not pinned/,
  batch_reused: /^api-misuse: a TLB batch was reused in flight/,
  allocates_while_signalling: /^lock-order: .*dma_fence_signalling/,
  no_room: /^api-misuse: a fence was added with no room reserved/,
  two_without_context: /^lock-order: recursive locking of dma_resv/,
};

const home = mkdtempSync(join(tmpdir(), 'mirrorlab-'));
const dashed = (name) => name.replaceAll('_', '-');
const call = (name, page = 0) => `dev0 ioctl ${dashed(name)} ${page} 1`;
const titles = ({ findings }) => findings.map(({ kind, title }) => `${kind}: ${title}`);

/** The starter for jobs, with those cases. */
function driverWith(file, names) {
  const ioctls = names.map((name) => `{ "${dashed(name)}", ${name} },`).join(' ');
  const table = `.submit = submit, .ioctls = (const struct mirrorlab_ioctl[]){ ${ioctls} {} }`;
  const includes = FILES.map((name) => `#include "${join(CASES, name)}"\n`).join('');
  writeFileSync(join(home, file), includes + replaced(STARTER, '.submit = mirror_submit', table));
  return join(home, file);
}

const legal = driverWith('legal.c', LEGAL);
const lab = new Lab({
  driver: driverWith('all.c', [...LEGAL, ...Object.keys(MISUSES), 'refuse_jobs', 'cancel_jobs', 'map_nothing']),
});
afterAll(async () => {
  await lab.close();
  rmSync(home, { recursive: true });
});

async function outcome(someLab, ...lines) {
  const report = await runText(someLab, lines.join('\n'));
  return titles(report).length > 0 ? titles(report) : report.programs[0].results;
}

test.each(LEGAL)('%s is clean', async (name) => {
  expect(await outcome(lab, 'mmap 0 2 rw private', call(name))).toEqual(['ok', 'ok']);
});

test.each(Object.entries(MISUSES))('%s is a finding at its line', async (name, expected) => {
  const report = await runText(lab, `mmap 0 2 rw private\n${call(name)}`);
  expect(titles(report)).toEqual([expect.stringMatching(expected)]);
  const sources = FILES.map((file) => [file, readFileSync(join(CASES, file), 'utf8')]);
  const [file, text] = sources.find(([, source]) => source.includes(`/* ${name} */`));
  expect(report.findings[0].site).toMatch(new RegExp(`${file}:${lineOf(text, `/* ${name} */`)}$`));
});

test("a job's fence carries the device's error, or the driver's", async () => {
  expect(await outcome(lab, 'mmap 0 2 rw private', 'dev0 write 0 1 7', 'dev0 read 0 1')).toEqual(['ok', 'ok', 'ok 7']);
  for (const name of ['refuse_jobs', 'cancel_jobs'])
    expect(await outcome(lab, call(name), 'dev0 read 0 1')).toEqual(['ok', 'EFAULT']);
  expect(await outcome(lab, 'mmap 0 2 rw private', call('map_nothing'), 'dev0 read 0 1')).toEqual([
    expect.stringMatching(/a job found no translation/),
  ]);
});

test('the legal cases are clean beside each other, in a hunt and on real threads', async () => {
  const out = scratch();
  const threads = [0, 1].flatMap((page) => ['thread', ...LEGAL.map((name) => call(name, page))]);
  writeFileSync(join(out, 'p.hmm'), ['mmap 0 2 rw private', ...threads, 'join'].join('\n'));
  expect(titles(await hunt({ driver: legal, file: join(out, 'p.hmm'), schedules: 200, seed: 1, out }))).toEqual([]);
  expect(titles(await stress({ driver: legal, duration: 2, seed: 1, out }))).toEqual([]);
});

test('a pinned entry outlasts every event but those that its driver heeds', async () => {
  const pinning = new Lab({ driver: join(CASES, 'pinning.c') });
  onTestFinished(() => pinning.close());
  const mapped = ['mmap 0 2 rw private', 'dev0 write 0 1 7', 'madvise 0 1 dontneed'];
  expect(await outcome(pinning, ...mapped, 'munmap 0 2', 'dev0 read 0 1')).toEqual([...Array(4).fill('ok'), 'EFAULT']);
  expect(await outcome(pinning, ...mapped, call('go_deaf'), 'munmap 0 2')).toEqual([expect.stringMatching(/^stale/)]);
});

test('the starter that --no-faults writes is clean, and is caught if it does not wait for its jobs', async () => {
  const out = scratch();
  const driver = join(out, 'jobs.c');
  expect((await cli(['init', driver, '--no-faults'])).code).toBe(0);
  expect(titles(await hunt({ driver, schedules: 200, seed: 1, out }))).toEqual([]);
  writeFileSync(
    driver,
    replaced(readFileSync(driver, 'utf8'), 'dma_resv_wait_timeout(', 'if (0) dma_resv_wait_timeout('),
  );
  expect(titles(await hunt({ driver, schedules: 2000, seed: 1, out }))).toEqual([
    expect.stringMatching(/a job found no translation/),
  ]);
});
