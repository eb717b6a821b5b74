// Finding nothing is a pass only if something was tested. Each gap here is a phrase, or false if there is none.
import { Path } from '../../shared/base/path-names.js';
import { number, plural } from '../io/text.js';
import type { Meter } from './meter.js';

type Gap = string | false;

export const NO_ACCESS =
  'no device access succeeded; the driver failed to open or declined every fault, or the run was too short';

export const ALL_SKIPPED = 'every run that used the driver ended in a finding that --skip passes over';

/** A result that is already no pass is left as it is. Only the first gap is told, as the others follow from it. */
export function unlessUntested<T extends { ok: boolean; untested?: string[] }>(result: T, ...gaps: Gap[]): T {
  const gap = gaps.find(Boolean);
  return result.ok && gap ? { ...result, ok: false, untested: [gap] } : result;
}

/** For generated load, which always uses the device. */
export function noAccess(meter: Meter): Gap {
  return meter.counters()[Path.deviceAccesses] === 0 && NO_ACCESS;
}

/** For given programs, which need not use a device at all. */
export function noneReached(meter: Meter): Gap {
  const counts = meter.counters();
  return (
    counts[Path.deviceOpsAsked] > 0 &&
    counts[Path.deviceOpsReached] === 0 &&
    'no device operation got to the driver; it does not offer them, or it failed to open'
  );
}

export function noneServed(meter: Meter): Gap {
  const counts = meter.counters();
  const declined = counts[Path.deviceOpsReached] > 0 && counts[Path.deviceOpsServed] === 0;
  return noneReached(meter) || (declined && 'the driver declined every device operation');
}

export function programsLeft(done: number, all: number): Gap {
  return done < all && `the work ended with ${number(all - done)} of ${plural(all, 'program')} still to run`;
}
