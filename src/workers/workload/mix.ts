// A mix says which features are on and where in the address space the action is.
import { HPAGE_PAGES } from '../../shared/base/page.js';
import type { Random } from '../../shared/base/random.js';
import { driverTypes } from '../../shared/framework/types.js';
import { isOffered } from '../operations/device-ops.js';
import { type Feature, FEATURES } from '../program/features.js';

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
  gpus: number;
  areas: Area[];
  /** A long run needs none: its operations meet by chance. */
  focus?: Focus;
}

const LIFETIMES: Feature[] = ['remove', 'processes'];

/** Whether the driver can tell one process from another, or shares anything between them. */
function knowsProcesses(): boolean {
  return isOffered('inherit') || isOffered('probe') || Boolean(driverTypes.module ?? driverTypes.process);
}

function isPossible(feature: Feature): boolean {
  if (feature === 'remove') return isOffered('remove');
  if (feature === 'processes') return knowsProcesses();
  if (feature === 'migrate') return isOffered('migrate');
  if (feature === 'exclusive') return isOffered('exclusive') || isOffered('add');
  return feature !== 'ioctl' || isOffered('ioctl');
}

/** The features that the driver can take part in, each with the given chance. */
export function drawFeatures(random: Random, chanceOf: (feature: Feature) => number): Feature[] {
  // The later ones cost a driver that cannot take part in them no draw, so its seeds mean what they did.
  const known = FEATURES.filter((feature) => !LIFETIMES.includes(feature) || isPossible(feature));
  return known.filter((feature) => random.chance(chanceOf(feature)) && isPossible(feature));
}

export function makeMix(random: Random, features: Feature[], gpus: number, pages: number): Mix {
  // Now and then the small area lies across two page tables.
  const first = pages < HPAGE_PAGES && random.chance(0.2) ? HPAGE_PAGES - Math.ceil(pages / 2) : 0;
  const areas: Area[] = [{ kind: 'small', first, pages }];
  let next = Math.ceil((first + pages) / HPAGE_PAGES) * HPAGE_PAGES;
  for (const kind of ['thp', 'hugetlb'] as const) {
    if (!features.includes(kind)) continue;
    areas.push({ kind, first: next, pages: HPAGE_PAGES });
    next += HPAGE_PAGES;
  }
  return { features, gpus, areas };
}
