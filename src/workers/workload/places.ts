// The sizes and places of a scene's memory. Drivers change behaviour where a batch is full, where a range runs from one
// table into the next, and where an address no longer fits or wraps.
import { alignUp, HPAGE_PAGES, PAGE_SIZE, PROGRAM_BASE, TASK_SIZE } from '../../shared/base/page.js';
import type { Random } from '../../shared/base/random.js';
import type { Feature } from '../program/features.js';
import type { Area, Focus } from './mix.js';
import { HOT_SPOTS } from './spans.js';

const LOWEST_PAGE = -PROGRAM_BASE / PAGE_SIZE;
const END_PAGE = (TASK_SIZE - PROGRAM_BASE) / PAGE_SIZE;
/** Linux's usual mmap_min_addr. */
const RESERVED_PAGES = 16;
const GIGABYTE_PAGES = HPAGE_PAGES * HPAGE_PAGES;
/** Each is a boundary of all the smaller sizes too: 2 MiB, 1 GiB, 4 GiB and 512 GiB. */
const BOUNDARIES = [HPAGE_PAGES, HPAGE_PAGES, GIGABYTE_PAGES, 4 * GIGABYTE_PAGES, HPAGE_PAGES * GIGABYTE_PAGES];

/** Drivers work in batches of some power of two, so the longer ones are that or just past it. They are slow, and so rare. */
const SIZES: [weight: number, pages: number[]][] = [
  [87, [1, 1, 1, 1, 1, 1, 2, 2, 2, 3, 4, 5, 5, 6, 9, 9]],
  [9.5, [8, 16, 17, 17, 32, 34, 64, 66, 66]],
  [1.5, [128, 130, 256, 258, 512, 514]],
  [2, [1024, 1026, 1026, 1026, 1026]],
];
const MARGINS = [0, 1, 1, 2, 3];
const ACROSS_CHANCE = 0.3;
const END_CHANCE = 0.06;

/** The first of `pages` pages. If they lie across a boundary, it comes after `before` of them. */
function drawPlace(random: Random, pages: number, before: number, alignment: number): number {
  if (random.chance(ACROSS_CHANCE)) return random.pick(BOUNDARIES) - before;
  if (!random.chance(2 * END_CHANCE)) return 0;
  return random.chance(0.5) ? END_PAGE - pages : LOWEST_PAGE + Math.max(RESERVED_PAGES, alignment);
}

function smallFocus(random: Random, pages: number): Focus {
  const margin = random.pick(MARGINS);
  const size = margin + pages + random.pick(MARGINS);
  const first = drawPlace(random, size, margin + (pages > 1 ? 1 + random.below(pages - 1) : random.below(2)), 1);
  return { area: { kind: 'small', first, pages: size }, first: first + margin, pages };
}

function hugeFocus(random: Random, kind: Area['kind'], pages: number): Focus {
  const isAcross = pages > HPAGE_PAGES || (pages > 1 && random.chance(0.2));
  const size = isAcross ? 2 * HPAGE_PAGES : HPAGE_PAGES;
  const count = Math.min(pages, size);
  const first = drawPlace(random, size, isAcross ? HPAGE_PAGES : 0, HPAGE_PAGES);
  const offset = isAcross ? HPAGE_PAGES - (count >> 1) : Math.min(random.pick(HOT_SPOTS), size - count);
  return { area: { kind, first, pages: size }, first: first + offset, pages: count };
}

/** With huge pages on, the scene is about them. */
export function drawMemory(random: Random, features: Feature[]): { areas: Area[]; focus: Focus } {
  const pages = random.pick((random.weighted(SIZES, ([weight]) => weight) ?? SIZES[0])[1]);
  const kinds = (['thp', 'hugetlb'] as const).filter((kind) => features.includes(kind));
  const focus = kinds.length > 0 ? hugeFocus(random, random.pick(kinds), pages) : smallFocus(random, pages);
  const { area } = focus;
  if (area.kind === 'small' || area.first < LOWEST_PAGE + 2 * HPAGE_PAGES || !random.chance(0.2))
    return { areas: [area], focus };
  // Small pages right beside huge ones.
  return { areas: [{ kind: 'small', first: area.first - 3, pages: 3 }, area], focus };
}

/** Where that many pages are free, clear of the areas. */
export function roomBeside(areas: readonly Area[], pages: number): number {
  const last = areas[areas.length - 1];
  const gap = alignUp(Math.max(pages, last.pages), HPAGE_PAGES) + HPAGE_PAGES;
  return last.first + gap + pages <= END_PAGE ? last.first + gap : last.first - 2 * gap;
}
