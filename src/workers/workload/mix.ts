// A mix says which features are on and where in the address space the action is.
import { HPAGE_PAGES } from '../../shared/base/page.js';
import type { Random } from '../../shared/base/random.js';
import { type Feature, FEATURES } from '../program/features.js';
import type { Rig } from './rig.js';

export interface Area {
  kind: 'small' | 'thp' | 'hugetlb';
  first: number;
  pages: number;
}

/** The pages that the threads of a short program fight over. */
export interface Focus {
  area: Area;
  first: number;
  pages: number;
}

export interface Mix {
  features: Feature[];
  rig: Rig;
  areas: Area[];
  /** A long run needs none: its operations meet by chance. */
  focus?: Focus;
}

const LARGE_PAGES = 100;

/** Whether each visit to all of its focus is slow enough to be spent with care. */
export function isLarge({ focus }: Mix): boolean {
  return focus !== undefined && focus.pages > LARGE_PAGES;
}

const LIFETIMES: Feature[] = ['remove', 'processes'];

function isPossible(feature: Feature, { offers, knowsProcesses }: Rig): boolean {
  if (feature === 'processes') return knowsProcesses;
  if (feature === 'exclusive') return offers.includes('exclusive') || offers.includes('add');
  return (feature !== 'remove' && feature !== 'migrate' && feature !== 'ioctl') || offers.includes(feature);
}

/** The features that the driver can take part in, each with the given chance. */
export function drawFeatures(random: Random, rig: Rig, chanceOf: (feature: Feature) => number): Feature[] {
  // The later ones cost a driver that cannot take part in them no draw, so its seeds mean what they did.
  const known = FEATURES.filter((feature) => !LIFETIMES.includes(feature) || isPossible(feature, rig));
  return known.filter((feature) => random.chance(chanceOf(feature)) && isPossible(feature, rig));
}

/** For a long run. */
export function makeMix(random: Random, features: Feature[], rig: Rig, pages: number): Mix {
  // Now and then the small area lies across two page tables.
  const first = pages < HPAGE_PAGES && random.chance(0.2) ? HPAGE_PAGES - Math.ceil(pages / 2) : 0;
  const areas: Area[] = [{ kind: 'small', first, pages }];
  let next = Math.ceil((first + pages) / HPAGE_PAGES) * HPAGE_PAGES;
  for (const kind of ['thp', 'hugetlb'] as const) {
    if (!features.includes(kind)) continue;
    areas.push({ kind, first: next, pages: HPAGE_PAGES });
    next += HPAGE_PAGES;
  }
  return { features, rig, areas };
}
