// The rules of fences, jobs, DMA, pins, work and lifetimes: each is broken once, and once only approached.
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { Lab, withLab } from '../../dist/runner/lab/lab.js';
import { CONTROLLED_LATENCIES, machineSettings } from '../../dist/runner/options/options.js';
import { bare, parsePrograms } from '../../dist/runner/program/parse.js';
import { firstCatch } from '../../dist/runner/search/search.js';
import { project } from '../api/kit.js';
import { ROOT, runText } from '../helpers.js';

const here = (file) => join(ROOT, 'test/verdicts', file);
const lines = (text) => text.replaceAll(';', '\n');
const told = (finding) => (finding ? `${finding.kind}: ${finding.title}` : 'clean');

async function once(lab, text, mistake) {
  const report = await runText(lab, lines(text), { driverOptions: mistake && { mistake } });
  return report.ok || report.findings.length > 0 ? told(report.findings[0]) : JSON.stringify(report);
}

async function hunted(lab, text, mistake) {
  const programs = parsePrograms(lines(text), 'case.hmm').map(bare);
  const machine = machineSettings({ driverOptions: { mistake } }, CONTROLLED_LATENCIES);
  const job = { machine, programs, schedules: 60, strategy: 'portfolio', seed: 1, milliseconds: Infinity };
  return told((await firstCatch(lab, job)).caught?.finding);
}

function withPart(name, use) {
  const source = `export { ${name} as default } from ${JSON.stringify(here('near-drivers.js'))};`;
  return withLab({ driver: project({ 'd.ts': source }), threads: 2 }, use);
}

describe('one rule at a time', () => {
  const lab = new Lab({ driver: here('rules-driver.js'), threads: 2 });
  afterAll(() => lab.close());

  test.for([
    ['signal-reclaims', /^lock-order.*dma_fence_signalling/],
    ['signal-reserves', /^lock-order.*dma_resv/],
    ['signal-locks', /^lock-order.*things.mutex/],
    ['signal-waits', /^lock-order.*things.mutex/],
    ['fence-callback', /^sleep-in-atomic.*plain_fence_lock/],
    ['fence-release', /released with callbacks pending/],
    ['fence-error', /error was set wrongly/],
    ['fence-preempts', /^deadlock/],
    ['resv-room', /no room reserved/],
    ['resv-fini', /^leak: the fences of/],
    ['resv-context', /recursive locking of dma_resv/],
    ['resv-mmap', /^lock-order.*mmap_lock/],
    ['resv-back-off', /did not back off/, hunted],
    ['dma-freed', /^stale-mapping/],
    ['dma-arguments', /unmapped with other arguments/],
    ['dma-fails', /no DMA address/, (...given) => hunted(given[0], `${given[1]};`.repeat(8), given[2])],
    ['copy-waits', /^use-after-free/, hunted],
    ['copy-order', /^leak/],
    ['delay-freed', /freed while queued/],
    ['delay-destroyed', /still delayed/],
    ['queue-leaks', /^leak: the workqueue/],
    ['reclaim-flushes', /reclaim flushed things.queue, which lacks WQ_MEM_RECLAIM/, hunted],
    ['reclaim-cancels', /reclaim flushed things.queue, which lacks WQ_MEM_RECLAIM/, hunted],
    ['rescuer-flushes', /work on things.second flushed things.queue/, hunted],
    ['queue-draining', /queued on a workqueue that is being destroyed/, hunted],
    ['srcu-inside', /recursive locking of things.srcu/],
    ['srcu-lock', /^lock-order.*things.srcu/],
    ['noreclaim-ends', /memalloc_noreclaim_save still held/],
    ['notifier-shared', /^leak/],
    ['warns', /^warning: the driver warned: count is N/],
  ])('%s', async ([rule, finding, run = once]) => {
    expect(await run(lab, `dev0 ioctl ${rule} 0 1`, 'no')).toBe('clean');
    expect(await run(lab, `dev0 ioctl ${rule} 0 1`, 'yes')).toMatch(finding);
  });
});

const PAGES = 'mmap 0 4 rw private; write 0 4 1';

test('jobs', () =>
  withPart('jobs', async (lab) => {
    for (const [mistake, text, finding] of [
      ['no-wait', 'dev0 submit-write 0 4 2; munmap 0 4', /^stale-mapping/],
      ['left-stale', 'dev0 submit-read 0 1; dev0 wait; munmap 0 1; dev0 read 2 1', /^stale-mapping/],
      ['reserves', 'dev0 bind 0 1 rw; munmap 0 1', /^lock-order.*dma_resv/],
      ['unmapped', 'dev0 read 0 1', /a job found no translation/],
      ['twice', 'dev0 read 0 1', /pushed twice/],
      ['unpushed', 'dev0 read 0 1', /succeeded without running/],
      ['lost', 'dev0 read 0 1', /^deadlock/],
    ]) {
      expect.soft(await hunted(lab, `${PAGES}; ${text}`, 'no'), text).toBe('clean');
      expect.soft(await hunted(lab, `${PAGES}; ${text}`, mistake), mistake).toMatch(finding);
    }
    const results = `${PAGES}; dev0 bind 0 2 r => ok; dev0 bind 1 2 rw => EPERM; dev0 submit-write 0 1 5 => EPERM
      dev0 bind 2 1 none => EINVAL; dev0 unbind 1 1 => ok; dev0 submit-write 0 2 7 => ok; dev0 submit-read 2 2 => ok
      dev0 wait => ok; read 0 2 => ok 7 8; dev0 read 1 1 => ok 8; dev0 submit-read 9 1 => EFAULT; dev0 wait => ok`;
    expect(await once(lab, results)).toBe('clean');
  }));

describe('pins', () => {
  const WRITTEN = `${PAGES}; dev0 write 0 1 2`;
  const PROTECTED = `${WRITTEN}; mprotect 0 1 r; read 0 1 => ok 2; munmap 0 1`;

  test('excuse nothing with no declaration', () =>
    withPart('undeclared', async (lab) => expect(await once(lab, PROTECTED)).toMatch(/^stale-mapping/)));

  test('stand in for the CPU until an event that is heeded', () =>
    withPart('pinned', async (lab) => {
      for (const [mistake, text, finding] of [
        ['deaf', PROTECTED, /^stale-mapping/],
        ['unpins-first', PROTECTED, /^stale-mapping/],
        ['read-pin', PROTECTED, /^stale-mapping/],
        ['keeps-dma', `${WRITTEN}; munmap 0 1`, /^stale-mapping.*DMA/],
        ['keeps-dma', 'mmap 0 1 rw file-shared; dev0 read 0 1; dev0 close', /^leak|DMA/],
        ['unmaps-dma', WRITTEN, /DMA mapping that was unmapped/],
        ['to-device', WRITTEN, /wrote through a DMA_TO_DEVICE/],
      ]) {
        expect.soft(await once(lab, text, 'no'), text).toBe('clean');
        expect.soft(await once(lab, text, mistake), mistake).toMatch(finding);
      }
    }));
});

test('lifetimes', () =>
  withPart('lifetimes', async (lab) => {
    const text = `${PAGES}; dev0 migrate 0 4; dev0 remove => ok; read 0 2 => ok 1 2`;
    expect(await once(lab, text, 'no')).toBe('clean');
    for (const [mistake, finding] of [
      ['probe-fails', /probe failed for no reason/],
      ['no-memory', /device memory was used while it was not there/],
      ['no-eviction', /^deadlock/],
      ['ticks-on', /^leak: work tick is never cancelled/],
      ['no-context', /needs processContext/],
    ])
      expect.soft(await once(lab, text.replace(/ =>[^;]*/g, ''), mistake), mistake).toMatch(finding);
  }));

test('the results of unbinding, inheriting and outliving a parent', () =>
  withLab({ driver: here('unplug-driver.ts'), threads: 2 }, async (lab) => {
    for (const text of [
      `dev0 migrate 0 4 => ok; dev0 probe => EBUSY; dev0 remove => ok; dev0 remove => ENODEV; read 0 2 => ok 1 2
        dev0 read 0 1 => ENODEV; dev0 probe => ok; dev0 ioctl poke 0 1 => ENODEV; dev0 close; dev0 read 0 1 => ok 1`,
      'exit-parent => ESRCH; dev0 inherit => EBADF; fork; dev0 inherit => EBADF; exit',
      'dev0 read 0 1; fork; dev0 ioctl owner 0 1 => ok; dev0 inherit => EBUSY; exit',
      `dev0 read 0 1; fork; dev0 inherit => ok; write 0 1 9; dev0 read 0 1 => ok 1; dev0 ioctl owner 0 1 => EPERM
        exit-parent => ok; dev0 read 0 1 => EFAULT; dev0 ioctl poke 0 1 => ok; read 0 1 => ok 9; exit; read 0 1 => ESRCH`,
    ])
      expect.soft(await once(lab, `${PAGES}; ${text}`), text).toBe('clean');
  }));

test.each(['dev0 bind 0 1', 'dev0 bind 0 1 x', 'dev0 submit-write 0 1', 'dev0 wait 1', 'remove', 'dev0 exit-parent'])(
  '%s does not parse',
  (line) => expect(() => parsePrograms(line, 'case.hmm')).toThrow(/case.hmm:1/),
);
