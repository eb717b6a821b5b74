// Migration, exclusive access, the range fault and pins as a driver sees them, under each version of Linux.
import { afterEach, describe, expect, test } from 'vitest';
import dmirror from '../../dist/driver/dmirror.js';
import { faultArgs } from '../../dist/driver/lib/migration.js';
import * as k from '../../dist/shared/api.js';
import { installDriver } from '../../dist/shared/framework/install.js';
import { findingOf, onMachine } from '../kit/local-machine.js';
import { mirrorOn, op, ops, page } from '../kit/scenarios.js';

const THP = ['mmap 0 512 rw private', 'madvise 0 512 hugepage', 'write 0 512 1'];
const ON_DEVICE = ['mmap 0 1 rw private', 'write 0 1 7', 'dev0 migrate 0 1'];

function locked(mm, body) {
  k.mmapReadLock(mm);
  const result = body();
  k.mmapReadUnlock(mm);
  return result;
}

afterEach(() => installDriver(dmirror));

describe.each([
  ['6.12', (old) => old],
  ['latest', (_, later) => later],
])('on %s', (linux, either) => {
  /** Runs the lines, and checks the result of the last. */
  const ends = (lines, result) =>
    onMachine(
      (process) => {
        ops(process, ...lines.slice(0, -1));
        expect(op(process, lines.at(-1))).toBe(result);
      },
      { linux },
    );

  test('migration meets a huge folio that ordinary entries map', () =>
    ends([...THP, 'munmap 511 1', 'dev0 migrate 0 1', 'dev0 snapshot 0 2'], either('ok w*2', 'ok dev-w w')));

  test.each([1, 512])('migration of %i device pages meets a huge system page', (pages) =>
    ends([...THP, `dev0 migrate-back 0 ${pages}`, 'dev0 snapshot 0 1'], either('ok w', 'ok huge-w')),
  );

  test('migration of device pages meets the huge zero page', () =>
    ends(
      [...THP.slice(0, 2), 'read 0 1', 'dev0 migrate-back 0 1', 'dev0 snapshot 0 1'],
      either('ok zero', 'ok huge-r'),
    ));

  test('exclusive access to the first page of a huge folio', () =>
    ends([...THP, 'dev0 exclusive 0 1', 'dev0 snapshot 0 512'], either('ok none*512', 'ok none w*511')));

  test('a range fault runs out of memory', () =>
    onMachine(
      (process, mm) => {
        ops(process, 'mmap 0 64 rw private');
        const defaultFlags = k.HMM_PFN_REQ_FAULT | k.HMM_PFN_REQ_WRITE;
        const range = k.hmmRange({ mm, start: page(0), end: page(64), defaultFlags });
        expect(locked(mm, () => k.hmmRangeFault(range))).toBe(either(-k.EFAULT, -k.ENOMEM));
      },
      { linux, memory: 16, swap: 0 },
    ));

  test('migrateToRam locks the faulting page', () => {
    installDriver(
      k.deriveDriver(dmirror, {
        name: 'locks-its-page',
        migrateToRam(fault) {
          k.folioLock(fault.page);
          k.folioUnlock(fault.page);
          return dmirror.migrateToRam.call(this, fault);
        },
      }),
    );
    const finding = findingOf(
      (process) => {
        ops(process, ...ON_DEVICE);
        expect(op(process, 'read 0 1')).toBe('ok 7');
      },
      { linux },
    );
    expect(finding?.kind).toBe(either(undefined, 'deadlock'));
  });

  test('migration meets a faulting page that is not locked, or is', () => {
    const seen = [];
    const setUp = (fault) => {
      const args = faultArgs(fault);
      seen.push(k.migrateVmaSetup(args) || args.cpages);
      k.migrateVmaFinalize(args);
    };
    installDriver(
      k.deriveDriver(dmirror, {
        name: 'tries-both',
        migrateToRam(fault) {
          const wasFree = k.folioTrylock(fault.page);
          setUp(fault);
          k.folioUnlock(fault.page);
          setUp(fault);
          if (!wasFree) k.folioLock(fault.page);
          return dmirror.migrateToRam.call(this, fault);
        },
      }),
    );
    ends([...ON_DEVICE, 'read 0 1'], 'ok 7');
    expect(seen).toEqual(either([0, 1], [1, -k.EINVAL]));
  });

  test('a CPU fault splits a huge device folio that ordinary entries map', () =>
    ends([...THP, 'dev0 migrate-huge 0 512', 'munmap 511 1', 'read 3 1', 'dev0 snapshot 2 3'], 'ok dev-w w dev-w'));

  test("asking again revokes the device's own exclusive entry", () =>
    onMachine(
      (process, mm) => {
        ops(process, 'mmap 0 1 rw private', 'dev0 exclusive 0 1');
        const { device, notifier } = mirrorOn(process);
        const seq = k.mmuIntervalReadBegin(notifier);
        const frame = locked(mm, () => k.makeDeviceExclusive(mm, page(0), device));
        k.folioUnlock(frame);
        k.putPage(frame);
        expect(k.mmuIntervalCheckRetry(notifier, seq)).toBe(true);
        ops(process, 'dev0 exclusive 0 1');
      },
      { linux },
    ));
});

test('migrateVmaSetup rounds its range down to pages', () =>
  onMachine((process, mm) => {
    ops(process, 'mmap 0 2 rw private');
    locked(mm, () => {
      const [vma, flags] = [k.vmaLookup(mm, page(0)), k.MIGRATE_VMA_SELECT_SYSTEM];
      const args = k.migrateVma({ vma, start: page(0) + 8, end: page(2) + 8, flags });
      expect([k.migrateVmaSetup(args), args.start, args.end, args.cpages]).toEqual([0, page(0), page(2), 2]);
    });
  }));

test('a pin and exclusive access take the page that an address lies in', () =>
  onMachine((process, mm) => {
    ops(process, 'mmap 0 2 rw private', 'dev0 read 0 2');
    const mirror = mirrorOn(process);
    const frames = [];
    locked(mm, () => k.pinUserPages(mm, page(0) + 8, page(1), frames));
    expect(mirror.pageTable.count(page(0), page(2))).toBe(1);
    const frame = locked(mm, () => k.makeDeviceExclusive(mm, page(0) + 8, mirror.device));
    expect(frame).toBe(frames[0]);
    k.folioUnlock(frame);
    k.putPage(frame);
    k.unpinUserPage(frame);
  }));

test.each([
  ['a pin that needs no fault', 'sleep-in-atomic', (mm, frames) => k.pinUserPages(mm, page(0), page(1), frames)],
  ['an unpin that dirties', 'sleep-in-atomic', (_, frames) => k.unpinUserPage(frames.pop(), true)],
  ['a plain unpin', undefined, (_, frames) => k.unpinUserPage(frames.pop())],
])('in an RCU read section, %s gives %s', (_, kind, call) => {
  const finding = findingOf((process, mm) => {
    ops(process, 'mmap 0 1 rw private');
    locked(mm, () => {
      const frames = [];
      k.pinUserPages(mm, page(0), page(1), frames);
      k.rcuReadLock();
      call(mm, frames);
      k.rcuReadUnlock();
    });
  });
  expect(finding?.kind).toBe(kind);
});
