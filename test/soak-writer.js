// Fills a soak folder with made-up results, through the real counting and writing.
// Run as a script it never stops, and spends nearly all its time in commits, which is where a kill could do harm.
import { fileURLToPath } from 'node:url';
import { Campaign } from '../dist/runner/campaign/campaign.js';
import { emptyShard, emptyStats } from '../dist/runner/campaign/format.js';
import { Store } from '../dist/runner/campaign/store.js';

export async function openCampaign(dir, { drivers = ['dmirror'], files, ...changes } = {}) {
  const plan = { seed: 1, shard: [1, 1], drivers: drivers.map((name) => ({ name })), machine: {}, ...changes };
  const store = await Store.open(dir);
  if (store.state.shards.length === 0) store.state.shards.push(emptyShard(plan));
  return { store, campaign: new Campaign(store, store.state.shards[0], plan.drivers, undefined, files) };
}

/** With `steps`, it has a replay of that many. */
export function sighting(title, steps, ops = 1) {
  const finding = { kind: 'crash', title };
  const turns = [{ slot: 0, steps, actor: 'main', until: '' }];
  const program = ['program p', ...Array(ops).fill('mmap 0 1 rw private')];
  return {
    finding: { ...finding, rule: title, actors: [], events: [] },
    replay: steps && { finding, settings: {}, program, turns, failures: [], digest: '0' },
  };
}

export function result({ ops = 1, paths = {}, findings = [], deviceAccesses = 1, ...more } = {}) {
  return { stats: { ...emptyStats(), seconds: 1, ops }, paths, deviceAccesses, findings, ...more };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const { campaign } = await openCampaign(process.argv[2]);
  for (;;) {
    const [index] = campaign.pending();
    campaign.count(index, result({ ops: index + 1, findings: [sighting('ever smaller', 1e9 - index)] }));
    campaign.commit();
    process.stdout.write(`${index}\n`);
  }
}
