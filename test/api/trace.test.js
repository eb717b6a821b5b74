import { join } from 'node:path';
import { expect, test } from 'vitest';
import { replayPage } from '../../dist/runner/html/replay-page.js';
import { traceTable } from '../../dist/runner/output/trace-table.js';
import { scratch } from '../helpers.js';
import { record } from '../report-helpers.js';
import { project } from './kit.js';

const DRIVER = `import * as k from 'mirrorlab';
const Box = k.struct('box', { n: k.int, at: k.long, other: k.ref(), slots: k.array(k.int, 3), users: k.Kref,
  link: k.ListNode, node: k.IntervalNode, notifier: k.MmuIntervalNotifier });
const OPS = k.intervalNotifierOps({ invalidate: () => true });
const IDLE = k.workFunction('idle', () => {});
export default k.defineDriver({
  name: 'tour',
  fields: { list: k.List, tree: k.IntervalTree, work: k.Work },
  fault: () => -k.EBUSY,
  invalidate(mirror, range, seq) { k.mmuIntervalSetSeq(mirror.notifier, seq); return true; },
  ioctls: {
    tour(mirror, start, end) {
      const { mm } = mirror;
      const [a, b] = [k.kzalloc(Box, k.GFP_NOFAIL), k.kzalloc(Box, k.GFP_NOFAIL)];
      a.at = start; a.other = b; a.slots.set(1, a.n + 5);
      k.cmpxchg(a, 'n', 1, 2); k.xchg(a, 'other', null); k.atomicAddReturn(a.slots, 1, 2);
      a.users.init(); a.users.get(); a.users.put();
      mirror.list.add(a.link); mirror.list.remove(a.link);
      b.node.start = start; b.node.end = end; mirror.tree.insert(b.node); mirror.tree.remove(b.node);
      mirror.queues.stop(); mirror.queues.start();
      k.mmgetNotZero(mm);
      k.mmuIntervalNotifierInsert(b.notifier, mm, start, end - start, OPS);
      k.mmuIntervalNotifierUpdate(b.notifier, start, 0);
      k.mmuIntervalReadRetry(b.notifier, k.mmuIntervalReadBegin(b.notifier));
      k.mmuIntervalNotifierRemove(b.notifier);
      const pages = [];
      k.mmapReadLock(mm); k.pinUserPages(mm, start, end, pages); k.mmapReadUnlock(mm);
      pages.forEach((page) => k.unpinUserPage(page));
      k.mmput(mm);
      mirror.work.init(IDLE); mirror.work.queue(); mirror.work.flush();
      k.rcuReadLock(); k.kfreeRcu(a); k.rcuReadUnlock(); k.kfree(b);
      mirror.lock.lock(); mirror.lock.trylock(); mirror.lock.unlock();
      return -k.EINVAL;
    },
    hang(mirror) { mirror.lock.lock(); k.mmapWriteLock(mirror.mm);
      k.kzalloc(Done, k.GFP_NOFAIL).done.wait(); return 0; },
  },
});
const Done = k.struct('job', { done: k.Completion });
`;

test('the default replay shows values, the protocol and errors, and tells instances apart', async () => {
  const program = 'mmap 3 1 rw private\ndev0 ioctl tour 3 1\nmadvise 3 1 dontneed\ndev1 ioctl hang 3 1';
  const report = await record(join(scratch(), 'r.json'), project({ 'd.ts': DRIVER }), program);
  const [finding] = report.findings;
  const table = traceTable(report.trace, false, finding, 400)
    .join('\n')
    .replace(/(frame|seq|notifier =) -?\d+/g, '$1 N');
  const rows = `kzalloc returns box#2
    write box#1.at = page 3
    write box#1.other = box#2
    read box#1.n: 0
    write box#1.slots[1] = 5
    cmpxchg box#1.n from 1 to 2: fails, it is 0
    xchg box#1.other = null: was box#2
    add 2 to box#1.slots[1]: now 7
    box#1.users goes up to 2
    box#1.users goes down to 1
    add box#1.link to mirror@dev0.list
    insert box#2.node, page 3, in mirror@dev0.tree
    stop the queues of mirror@dev0: stop count 1
    start the queues of mirror@dev0: they run
    mmgetNotZero: mm_users goes up to 2
    insert box#2.notifier, page 3
    mmuIntervalNotifierUpdate returns -EINVAL
    readBegin box#2.notifier: seq N
    readRetry box#2.notifier, seq N: false
    remove box#2.notifier, page 3
    pins of frame N go up to 1
    pins of frame N go down to 0
    queue mirror@dev0.work (work idle)
    run mirror@dev0.work (work idle)
    a grace period ends: free box#1
    kfree box#2
    trylock mirror@dev0.lock fails
    ioctl tour returns -EINVAL
    setSeq mirror@dev0.notifier = N
    got mirror@dev1.lock`.split(/\n */);
  expect(rows.filter((row) => !table.includes(row))).toEqual([]);
  expect(finding.actors[0]).toMatchObject({ holds: ['mirror@dev1.lock', 'mmap_lock'], waitsFor: 'job.done' });
  expect(finding.cycle[0]).toContain('holds mirror@dev1.lock');
  expect(JSON.stringify(report)).not.toMatch(/\$[a-z]|[\ue000\ue001]/);
  expect(replayPage(report, 'r.json')).toContain('write box#1.other = box#2');
});
