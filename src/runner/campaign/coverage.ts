// What a campaign has not tested, and so may not call clean.
import { ALL_SKIPPED, NO_ACCESS } from '../lab/untested.js';
import type { Plan, Shard } from './format.js';
import { driverOfBatch } from './plan.js';

export interface CampaignGap {
  /** The driver's name, or the shard's. */
  subject: string;
  why: string;
}

function driversRun({ plan, next, ahead }: Shard): string[] {
  const indexes = [...Array(Math.min(next, 2 * plan.drivers.length)).keys(), ...ahead];
  return [...new Set(indexes.map((index) => plan.drivers[driverOfBatch(plan, index)].name))];
}

/** In a folder that did not keep them, any counted batch is taken for a test. */
export function driversTested(shard: Shard): string[] {
  return shard.tested ?? driversRun(shard);
}

/** Those that stay tested if `skip` takes the place of the shard's own: a finding that is hidden is no verdict. */
export function testedUnder(shard: Shard, skip: string[]): string[] {
  const hidden = shard.findings.filter(({ title }) => skip.includes(title) && !shard.skip.includes(title));
  return driversTested(shard).filter((name) => !hidden.some(({ driver }) => driver === name));
}

export function driversIn(shards: Shard[]): string[] {
  return [...new Set(shards.flatMap(({ plan }) => plan.drivers.map(({ name }) => name)))];
}

/** What batches have passed over, and the findings that `--skip` now hides. */
export function passedOver({ skip, skipped, findings }: Shard): Shard['skipped'] {
  return [...skipped, ...findings.filter(({ title }) => skip.includes(title))];
}

export function gapsOf(shards: Shard[]): CampaignGap[] {
  const [run, tested] = [new Set(shards.flatMap(driversRun)), new Set(shards.flatMap(driversTested))];
  const failed = new Set(shards.flatMap(({ errors }) => errors.map(({ driver }) => driver)));
  const whyNot = (driver: string): string => {
    if (!run.has(driver)) return 'no batch of it has run; it needs more time or, with --queue, a worker';
    if (shards.some((shard) => passedOver(shard).some((tally) => tally.driver === driver))) return ALL_SKIPPED;
    return failed.has(driver) ? 'none of its batches gave a verdict' : NO_ACCESS;
  };
  const empty = shards.length > 1 ? shards.filter((shard) => driversRun(shard).length === 0) : [];
  return [
    ...driversIn(shards)
      .filter((driver) => !tested.has(driver))
      .map((driver) => ({ subject: driver, why: whyNot(driver) })),
    ...empty.map(({ plan }) => ({
      subject: `shard ${plan.shard.join('/')} of seed ${plan.seed}`,
      why: 'it has no batch',
    })),
  ];
}

/** For each driver's name, the hashes of the texts that it has stood for. */
export function versionsOf(plans: Plan[]): Map<string, Set<string | undefined>> {
  const versions = new Map<string, Set<string | undefined>>();
  for (const { name, hash } of plans.flatMap(({ drivers }) => drivers))
    versions.set(name, (versions.get(name) ?? new Set()).add(hash));
  return versions;
}
