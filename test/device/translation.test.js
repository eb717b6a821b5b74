import { describe, expect, test } from 'vitest';
import { DEVICE_PTE_WRITE, EIO, kfree, PAGE_SIZE, TASK_SIZE, TlbBatch } from '../../dist/shared/api.js';
import { Touch } from '../../dist/shared/frames/values.js';
import { deviceAccess } from '../../dist/shared/device/access.js';
import { settings } from '../../dist/shared/actor/cpu.js';
import { findingOf } from '../kit/local-machine.js';
import { create, mirrorOn, op, ops, page } from '../kit/scenarios.js';

/** Runs `body` once dev0 has read pages 0 to 3, so they are in its page table and in unit 0 of its TLB. */
function withMirror(body, machine) {
  return findingOf((process) => {
    ops(process, 'mmap 0 4 rw private', 'write 0 4 1', 'dev0 read 0 4');
    const { pageTable, tlb, queues, $context } = mirrorOn(process);
    const batch = create(TlbBatch);
    const reach = (touch) => [0, 1, 2, 3].filter((at) => deviceAccess($context, page(at), touch, 9));
    body({
      process,
      pageTable,
      tlb,
      queues,
      batch,
      readable: () => reach(Touch.load),
      writable: () => reach(Touch.store),
    });
    tlb.flush(0, TASK_SIZE);
    kfree(batch);
  }, machine);
}

const clean = (body, machine) => () => expect(withMirror(body, machine)).toBeUndefined();

describe('a device page table', () => {
  test(
    'unmaps and write-protects a range, and hands over the dirty pages',
    clean(({ process, pageTable, tlb, readable, writable }) => {
      ops(process, 'dev0 write 1 2 5');
      const written = [1, 2].map((at) => pageTable.lookup(page(at)).page);
      const dirty = [];
      const hooks = { dirtied: (frame) => dirty.push(frame) };
      expect(pageTable.unmap(page(0), page(2), hooks)).toBe(2);
      expect(pageTable.writeProtect(page(0), page(3), hooks)).toBe(1);
      expect(dirty).toEqual(written);
      expect(pageTable.lookup(page(2))).toEqual({ page: written[1], write: false, atomic: false, dirty: false });
      expect([pageTable.lookup(page(1)), pageTable.count(0, TASK_SIZE)]).toEqual([null, 2]);
      tlb.flush(page(0), page(4));
      expect([readable(), writable()]).toEqual([[2, 3], [3]]);
    }),
  );

  test(
    'keeps pages apart at every level, and retires directories as they empty',
    clean(({ process, pageTable }) => {
      const far = [2 ** 9, 2 ** 18, 2 ** 27];
      for (const at of far) ops(process, `mmap ${at} 1 rw private`, `dev0 write ${at} 1 ${at}`);
      const retiredBy = (at) => {
        expect(op(process, `dev0 read ${at} 1`)).toBe(`ok ${at}`);
        const retired = [];
        pageTable.unmap(page(at), page(at) + PAGE_SIZE, { retire: (directory) => retired.push(directory) });
        retired.forEach(kfree);
        return retired.length;
      };
      expect(far.map(retiredBy)).toEqual([1, 2, 3]);
      expect(pageTable.count(0, TASK_SIZE)).toBe(4);
    }),
  );

  test(
    'finds each entry of a sparse directory, and none beside its range',
    clean(({ process, pageTable, tlb }) => {
      ops(process, 'mmap 4 1020 rw private', ...[31, 32, 63, 289, 511, 512].map((at) => `dev0 write ${at} 1 1`));
      const removed = (from, to) => pageTable.unmap(page(from), page(to));
      expect([removed(4, 31), removed(33, 63), removed(31, 64), removed(70, 511), removed(4, 1024)]).toEqual([
        0, 0, 3, 1, 2,
      ]);
      tlb.flush(0, TASK_SIZE);
    }),
  );

  test('has no entries past the end of the address space', () => {
    const finding = withMirror(({ pageTable }) =>
      pageTable.mapPages(TASK_SIZE - PAGE_SIZE, pageTable.lookup(page(0)).page, 3, 0),
    );
    expect(finding).toEqual({ kind: 'stale-mapping', title: expect.stringContaining('past the end') });
  });
});

describe('the TLB', () => {
  test(
    'keeps a translation until a fence that covers it has been waited for',
    clean(({ pageTable, tlb, batch, readable }) => {
      pageTable.unmap(page(0), page(4));
      expect(tlb.submit(batch, page(1), page(3))).toBe(0);
      expect(readable()).toEqual([0, 1, 2, 3]);
      tlb.wait(batch);
      expect(readable()).toEqual([0, 3]);
    }),
  );

  test(
    'invalidates only the units that are asked for',
    clean(({ pageTable, tlb, batch, readable }) => {
      pageTable.unmap(page(0), page(4));
      const afterUnits = (units) => {
        tlb.submit(batch, page(0), page(4), units);
        expect(tlb.poll(batch)).toBe(true);
        return readable().length;
      };
      expect([afterUnits(0b10), afterUnits(0b01)]).toEqual([4, 0]);
    }),
  );

  test(
    'completes an abandoned batch with any later fence',
    clean(({ pageTable, tlb, batch, readable }) => {
      pageTable.unmap(page(0), page(4));
      tlb.submit(batch, page(0), page(1));
      tlb.abandon(batch);
      tlb.wait(batch);
      expect(readable()).toEqual([0, 1, 2, 3]);
      tlb.flush(page(3), page(4));
      expect(readable()).toEqual([1, 2]);
    }),
  );

  test(
    'is not done before its latency has passed',
    clean(
      ({ tlb, batch }) => {
        tlb.submit(batch, page(0), page(1));
        expect(tlb.poll(batch)).toBe(false);
        tlb.wait(batch);
        expect(tlb.poll(batch)).toBe(true);
      },
      { controlled: true, tlbLatency: 1000 },
    ),
  );

  test.each([
    [1, [0, 1, 2, 3]],
    [2, []],
  ])('with %d units, a failed submit completes all but the last and leaves the batch empty', (tlbUnits, left) =>
    clean(
      ({ pageTable, tlb, batch, readable }) => {
        pageTable.unmap(page(0), page(4));
        settings.failureRate = 1;
        expect(tlb.submit(batch, page(0), page(4))).toBe(-EIO);
        settings.failureRate = 0;
        expect(readable()).toEqual(left);
        expect(tlb.submit(batch, page(0), page(4))).toBe(0);
      },
      { tlbUnits },
    )(),
  );

  test('a batch in flight cannot be used again', () => {
    const finding = withMirror(({ tlb, batch }) => [0, 1].forEach((at) => tlb.submit(batch, page(at), page(at + 1))));
    expect(finding).toEqual({ kind: 'api-misuse', title: 'a TLB batch was reused in flight' });
  });
});

test('stopped queues excuse a wrong entry until the last start', () => {
  const restart = (mended) =>
    withMirror(({ pageTable, queues }) => {
      queues.stop();
      queues.stop();
      pageTable.mapPages(page(8), pageTable.lookup(page(0)).page, 1, DEVICE_PTE_WRITE);
      queues.start();
      if (mended) pageTable.unmap(page(8), page(9));
      queues.start();
    });
  expect(restart(true)).toBeUndefined();
  expect(restart(false)).toEqual({ kind: 'stale-mapping', title: "stale entry in a device's page table" });
});
