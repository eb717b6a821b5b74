// Once every process has exited and every device is closed, nothing may be left.
import { i32 } from '../arena/arena.js';
import { Frame, frameAt, Zone } from '../frames/frame.js';
import { tidySwapCache } from '../frames/swap-cache.js';
import { tablesInUse } from '../frames/tables.js';
import { touchedFrames, usedFrames, zoneCount } from '../frames/zones.js';
import { report } from '../log/report.js';
import { liveObjects } from '../memory/slab.js';
import { Mm, Vma } from '../mm/types.js';

function leak(what: string, rule: string): never {
  return report('leak', `${what} leaked`, rule, { actor: undefined });
}

function checkObjects(): void {
  const left = liveObjects();
  if (left.length === 0) return;
  const list = `Left at teardown: ${left.map(({ layout, count }) => `${count} ${layout.name}`).join(', ')}.`;
  // Name the object that keeps the others.
  if (left.some(({ layout }) => layout === Vma.layout)) leak('an mm user reference', `An mmget had no mmput. ${list}`);
  const root = left.find(({ layout }) => layout.watched) ?? left.find(({ layout }) => layout === Mm.layout) ?? left[0];
  leak(root.layout === Mm.layout ? 'an mm reference' : `a ${root.layout.name}`, list);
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
    const { length } = referencedFrames(zone);
    const what = zone >= Zone.firstDevice ? 'device page' : zone === Zone.swap ? 'swap slot' : 'page';
    if (length > 0) leak(`a ${what}`, `Still referenced at teardown: ${length} of that kind.`);
  }
  if (tablesInUse() > 0) leak('a page table', `${tablesInUse()} tables were left at teardown.`);
}
