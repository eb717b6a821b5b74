// Runs on the machine's threads.
import * as api from '../../dist/shared/api.js';
import { readBytes, valueOf, writeBytes } from '../../dist/shared/frames/contents.js';
import { holdsFolioLock, mapcountOf, refsOf } from '../../dist/shared/frames/folio.js';
import { putMirror } from '../../dist/shared/framework/mirror.js';
import { addressOfPage } from '../../dist/workers/operations/cpu-ops.js';
import { execute, inChild } from '../../dist/workers/operations/execute.js';
import { runOps } from '../../dist/workers/operations/interpreter.js';
import { useMirror } from '../../dist/workers/operations/process.js';
import { blockEnd, CPU } from '../../dist/workers/program/vocabulary.js';

const VALUE_BYTES = 4;

/** A whole page for each value, which is its first word. That of 0 is all zeros. */
function patternOf(value) {
  const words = new Uint32Array(api.PAGE_SIZE / VALUE_BYTES);
  for (let i = 0; i < words.length; i++) words[i] = Math.imul(value, Math.imul(i, 0x9e3779b9) | 1);
  return Buffer.from(words.buffer);
}

/** Widens an access that succeeded from first words to whole pages. A device goes by its own page table. */
function touchBytes(process, op) {
  const mirror = op.dev === CPU ? null : useMirror(process, op.dev);
  const found = Buffer.alloc(api.PAGE_SIZE);
  let result = '';
  for (let i = 0; i < op.count && !result; i++) {
    const address = addressOfPage(op.page + i);
    const page = mirror?.pageTable.lookup(address).page;
    if (op.name.startsWith('write')) {
      if (mirror) writeBytes(page, 0, patternOf(op.value + i));
      else api.copyToUser(process.mm, address, patternOf(op.value + i));
      continue;
    }
    if (mirror) readBytes(page, 0, found);
    else api.copyFromUser(process.mm, found, address);
    if (!found.equals(patternOf(found.readUint32LE()))) result = `page ${op.page + i} is corrupt`;
  }
  if (mirror) putMirror(mirror);
  return result;
}

function runWithBytes(process, ops, start, end, results) {
  for (let i = start; i < end; i++) {
    const op = ops[i];
    if (op.name === 'fork') {
      const first = i + 1;
      i = blockEnd(ops, i);
      const forked = inChild(process, (child) => runWithBytes(child, ops, first, i, results));
      if (forked !== 'ok') results.fill(forked, first, i);
      continue;
    }
    results[i] = execute(process, op);
    if (/^(read|write)/.test(op.name) && results[i].startsWith('ok'))
      results[i] = touchBytes(process, op) || results[i];
  }
  return results;
}

const alone = (run) => ({ threads: () => 1, thread() {}, finish: (_, params, process) => run(process, params) });

/** A program without threads, in which every write fills whole pages and every read checks them. */
export const wholePages = alone((process, { ops }) =>
  runWithBytes(process, ops, 0, ops.length, new Array(ops.length).fill('')),
);

let heard = [];
const LISTENER = api.notifierOps({
  invalidateRangeStart(_, { event, start, end, blockable }) {
    const pages = [start, end].map((address) => api.pagesIn(addressOfPage(0), address));
    heard.push(`${event} ${pages.join('..')}${blockable ? '' : ' non-blockable'}`);
    return 0;
  },
  invalidateRangeEnd: () => void heard.push('end'),
});
const Listener = api.struct('listener', { notifier: api.MmuNotifier });

/** What a classic notifier hears of `ops`. */
export const listen = alone((process, { setup, ops }) => {
  runOps(process, setup);
  const listener = api.kzalloc(Listener);
  api.mmuNotifierRegister(listener.notifier, process.mm, LISTENER);
  heard = [];
  runOps(process, ops);
  api.mmuNotifierUnregister(listener.notifier);
  api.kfree(listener);
  return heard;
});

/** Splits a huge page that a migration has collected, and lets the migration put the pieces back. */
export const splitCollected = alone((process, { setup, extraReference }) => {
  const { mm } = process;
  const start = addressOfPage(0);
  runOps(process, setup);
  api.mmapReadLock(mm);
  const flags = api.MIGRATE_VMA_SELECT_SYSTEM | api.MIGRATE_VMA_SELECT_COMPOUND;
  const args = api.migrateVma({ vma: api.vmaLookup(mm, start), start, end: start + api.HPAGE_SIZE, flags });
  api.migrateVmaSetup(args);
  const head = api.migratePfnToPage(args.src[0]);
  if (extraReference) api.getPage(head);
  const error = api.folioSplitUnmapped(head);
  if (extraReference) api.putPage(head);
  const pieces = Array.from({ length: api.HPAGE_PAGES }, (_, i) => head + i);
  const states = pieces.map(
    (page) =>
      `order ${api.folioOrder(page)}, refs ${refsOf(page)}, mapped ${mapcountOf(page)}, locked ${holdsFolioLock(page)}`,
  );
  const again = error === 0 ? api.folioSplitUnmapped(head) : undefined;
  if (error === 0) pieces.forEach((page, i) => (args.src[i] = api.migratePfn(page)));
  api.migrateVmaPages(args);
  api.migrateVmaFinalize(args);
  api.mmapReadUnlock(mm);
  return { cpages: args.cpages, error, again, states: [...new Set(states)], last: valueOf(pieces.at(-1)) };
});

const Pin = api.struct('pin', { page: api.int });

/** Pins page 0 and runs `next`, while `rival` runs. The pin must then see the write that `finale` ends with. */
export const pinAgainst = {
  threads: () => 2,
  setup({ setup }, process) {
    runOps(process, setup);
    return api.kzalloc(Pin, api.GFP_NOFAIL);
  },
  thread(pin, index, { rival, next }, process) {
    if (index === 1) return runOps(process, rival);
    const pages = [];
    api.mmapReadLock(process.mm);
    api.pinUserPages(process.mm, addressOfPage(0), addressOfPage(1), pages);
    api.mmapReadUnlock(process.mm);
    pin.page = pages[0];
    runOps(process, next);
  },
  finish(pin, { finale }, process) {
    runOps(process, finale);
    if (valueOf(pin.page) !== finale.at(-1).value) throw new Error('the pinned page is no longer the one mapped');
    api.unpinUserPage(pin.page);
    api.kfree(pin);
  },
};
