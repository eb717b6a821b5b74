// Gives the built-in drivers in dist/ their probes, and makes their returns say where they are, as a user's do.
import { readFileSync, writeFileSync } from 'node:fs';
import { SourceMap } from 'node:module';
import { join } from 'node:path';
import { parse } from 'acorn';
import { markProbes, probeMap } from '../dist/runner/user-driver/probes.js';
import { markReturns } from '../dist/runner/user-driver/returns.js';
import { FIRST_USER_PROBE, PROBE_HOOK } from '../dist/shared/base/probes.js';
import { RETURN_HOOK } from '../dist/shared/base/return-hook.js';
import { reachIn } from './reach.js';

const parsed = (code) => parse(code, { ecmaVersion: 'latest', sourceType: 'module', locations: true });

/** The file's source map notes the columns that this has moved, the last change first. */
function instrument(dist, file, first) {
  const path = join(dist, file);
  const plain = readFileSync(path, 'utf8');
  const program = parsed(plain);
  const probed = markProbes(plain, program, (probe) => `${first + probe}`);
  const { code, insertions } = markReturns(probed.code, parsed(probed.code), file);
  const log = `${'../'.repeat(file.split('/').length - 1)}shared/log`;
  const imports = [
    `import { driverReturns as ${RETURN_HOOK} } from '${log}/returns.js';`,
    `import { driverPasses as ${PROBE_HOOK} } from '${log}/probes.js';`,
  ];
  writeFileSync(path, [code, ...imports, ''].join('\n'));
  const map = JSON.parse(readFileSync(`${path}.map`, 'utf8'));
  writeFileSync(`${path}.map`, JSON.stringify({ ...map, x_insertions: [insertions, probed.insertions] }));
  return { file, first, program, probed, map: new SourceMap(map) };
}

/** Of each file, the probes that lie in the `reached` nodes, by the lines of its TypeScript. */
function probesWithin(reached, modules) {
  return modules.flatMap(({ file, first, probed, map }) => {
    const own = [...reached].flatMap(([node, home]) => (home === file ? node : []));
    const isOwn = ([node]) => own.some(({ start, end }) => start <= node.start && node.end <= end);
    const { lines, branches } = probeMap(
      { statements: probed.statements.filter(isOwn), branches: probed.branches.filter(isOwn) },
      ({ loc: { start } }) => map.findEntry(start.line - 1, start.column).originalLine + 1,
    );
    return lines.length > 0 ? { file: `src/${file.replace(/js$/, 'ts')}`, first, lines, branches } : [];
  });
}

/** `files` are relative to `dist`. Beside each driver goes NAME.probes.json, with the probes of each of its exports. */
export function instrumentDrivers(dist, files) {
  let next = 1;
  const modules = files.map((file) => {
    const module = instrument(dist, file, next);
    next += module.probed.count;
    return module;
  });
  if (next > FIRST_USER_PROBE) throw new Error(`the built-in drivers have ${next} probes; raise FIRST_USER_PROBE`);

  // The texts that the probes' lines are of, whatever becomes of src/ after the build.
  const sources = files
    .map((file) => `src/${file.replace(/js$/, 'ts')}`)
    .map((file) => [file, readFileSync(new URL(`../${file}`, import.meta.url), 'utf8').replaceAll('\r\n', '\n')]);
  writeFileSync(join(dist, 'driver/sources.json'), JSON.stringify(Object.fromEntries(sources)));

  const reach = reachIn(new Map(modules.map(({ file, program }) => [file, program])));
  for (const file of files.filter((name) => !name.startsWith('driver/lib/'))) {
    const exported = ['default', 'fixed'].flatMap((name) => {
      const reached = reach(file, name);
      return reached ? [[name, probesWithin(reached, modules)]] : [];
    });
    writeFileSync(join(dist, file.replace(/js$/, 'probes.json')), JSON.stringify(Object.fromEntries(exported)));
  }
}
