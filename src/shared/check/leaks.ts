// Once every process has exited and every device is closed, nothing may be left.
import { i32 } from '../arena/arena.js';
import { Frame, frameAt, Zone } from '../frames/frame.js';
import { tidySwapCache } from '../frames/swap-cache.js';
import { tablesInUse } from '../frames/tables.js';
import { touchedFrames, usedFrames, zoneCount } from '../frames/zones.js';
import { blame, type Citation, citeAll, type Mark, recall, Topic } from '../log/marks.js';
import { report } from '../log/report.js';
import { unpairedGets } from '../log/unpaired.js';
import { addressOf, Header, type Layout } from '../memory/layouts.js';
import { liveObjects } from '../memory/slab.js';
import { deref } from '../memory/views.js';
import { Mm, Vma } from '../mm/types.js';

function leak(what: string, rule: string, related: Citation[] = []): never {
  return report('leak', `${what} leaked`, rule, { actor: undefined, ...blame(related) });
}

/** The allocations of that type that are still there. */
function survivors({ id }: Layout): Mark[] {
  return recall(Topic.object).filter(
    ({ key, deed }) => deed === 'allocated' && i32[addressOf(key)] === key && i32[addressOf(key) + Header.type] === id,
  );
}

function mmGets(counter: 'users' | 'count'): Citation[] {
  const counters = survivors(Mm.layout).map(({ key }) => deref<Mm>(key)[counter]);
  return unpairedGets((at) => counters.includes(at));
}

/** A Kref's gets come first: whoever allocated the object may have done no wrong. */
function explainSurvivors(layout: Layout): Citation[] {
  const marks = survivors(layout);
  const inside = (at: number): boolean =>
    marks.some(({ key }) => at >= addressOf(key) && at < addressOf(key) + layout.words);
  return [...unpairedGets(inside), ...citeAll(marks, `a ${layout.name} that is left`)];
}

function checkObjects(): void {
  const left = liveObjects();
  if (left.length === 0) return;
  const list = `Left at teardown: ${left.map(({ layout, count }) => `${count} ${layout.name}`).join(', ')}.`;
  // Name the object that keeps the others.
  if (left.some(({ layout }) => layout === Vma.layout))
    leak('an mm user reference', `An mmget had no mmput. ${list}`, mmGets('users'));
  const root = left.find(({ layout }) => layout.watched) ?? left.find(({ layout }) => layout === Mm.layout) ?? left[0];
  // An address space with no VMAs shows a missing mmput in this way too.
  if (root.layout === Mm.layout) leak('an mm reference', list, [...mmGets('users'), ...mmGets('count')]);
  leak(`a ${root.layout.name}`, list, explainSurvivors(root.layout));
}

function explainFrames(heads: number[]): Citation[] {
  const left = new Set(heads);
  const allocations = new Map<number, Mark>();
  for (const mark of recall(Topic.page))
    if (mark.deed === 'allocated' && left.has(mark.key)) allocations.set(mark.key, mark);
  return [...unpairedGets((head) => left.has(head)), ...citeAll([...allocations.values()], 'a page that is left')];
}

function referencedFrames(zone: number): number[] {
  const pages: number[] = [];
  if (usedFrames(zone) === 0) return pages;
  for (const [start, end] of touchedFrames(zone)) {
    for (let page = start; page < end; page++) if (i32[frameAt(page) + Frame.refs] !== 0) pages.push(page);
  }
  return pages;
}

export function checkLeaks(): void {
  checkObjects();
  // As in Linux, a swap-cache page that was locked when its last user left stays until reclaim finds it.
  referencedFrames(Zone.system).forEach(tidySwapCache);
  for (let zone: Zone = Zone.system; zone < zoneCount(); zone++) {
    const heads = referencedFrames(zone);
    const what = zone >= Zone.firstDevice ? 'device page' : zone === Zone.swap ? 'swap slot' : 'page';
    if (heads.length > 0)
      leak(`a ${what}`, `Still referenced at teardown: ${heads.length} of that kind.`, explainFrames(heads));
  }
  if (tablesInUse() > 0) leak('a page table', `${tablesInUse()} tables were left at teardown.`);
}
