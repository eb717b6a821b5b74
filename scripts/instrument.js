// Gives the built-in drivers in dist/ their probes, and makes their returns say where they are, as a user's do.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'acorn';
import { markProbes } from '../dist/runner/user-driver/probes.js';
import { markReturns } from '../dist/runner/user-driver/returns.js';
import { FIRST_USER_PROBE, PROBE_HOOK } from '../dist/shared/base/probes.js';
import { RETURN_HOOK } from '../dist/shared/base/return-hook.js';

const parsed = (code) => parse(code, { ecmaVersion: 'latest', sourceType: 'module', locations: true });

/** `files` are relative to `dist`. Each one's map notes the columns that have moved, the last change first. */
export function instrumentDrivers(dist, files) {
  let next = 1;
  for (const file of files) {
    const path = join(dist, file);
    const plain = readFileSync(path, 'utf8');
    const first = next;
    const probed = markProbes(plain, parsed(plain), (probe) => `${first + probe}`);
    next += probed.count;
    const { code, insertions } = markReturns(probed.code, parsed(probed.code), file);
    const log = `${'../'.repeat(file.split('/').length - 1)}shared/log`;
    const imports = [
      `import { driverReturns as ${RETURN_HOOK} } from '${log}/returns.js';`,
      `import { driverPasses as ${PROBE_HOOK} } from '${log}/probes.js';`,
    ];
    writeFileSync(path, [code, ...imports, ''].join('\n'));
    const map = JSON.parse(readFileSync(`${path}.map`, 'utf8'));
    writeFileSync(`${path}.map`, JSON.stringify({ ...map, x_insertions: [insertions, probed.insertions] }));
  }
  if (next > FIRST_USER_PROBE) throw new Error(`the built-in drivers have ${next} probes; raise FIRST_USER_PROBE`);
}
