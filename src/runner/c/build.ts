// Builds a C driver: compile, link, lower.
import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { CImage } from '../../shared/base/c-image.js';
import { InputError } from '../io/errors.js';
import { hash } from '../io/private-cache.js';
import { readablePath } from '../io/sites.js';
import { digest, keep, recall } from './cache.js';
import { compile, type Compiled } from './compile.js';
import { type Compiler, findCompiler } from './compiler.js';
import { INCLUDE, isInside, OVERLAY, pathsIn, RUNTIME } from './folders.js';
import { makeImage } from './image.js';
import { link, LINK_FLAGS, type NamedObject } from './link.js';
import type { CPlan } from './plan.js';
import { probeTable, type ProbeTable } from './probe-table.js';
import { driverUnits, runtimeUnit, type Unit, variablesUnit } from './units.js';
import { withoutPaths } from './user-flags.js';

/** One for each core at a time. */
async function compileAll(units: Unit[], compiler: Compiler, { headers }: CPlan): Promise<Compiled[]> {
  const results: Compiled[] = [];
  const errors = new Map<number, unknown>();
  const queue = units.entries();
  const work = async (): Promise<void> => {
    for (const [index, unit] of queue)
      await compile(unit, compiler, headers).then(
        (compiled) => (results[index] = compiled),
        (error: unknown) => errors.set(index, error),
      );
  };
  await Promise.all(Array.from({ length: availableParallelism() }, work));
  // The runtime is first, being the longest; but a bad flag breaks it too, and is better told at the user's file.
  if (errors.size > 1) errors.delete(0);
  if (errors.size > 0) throw errors.get(Math.min(...errors.keys()));
  return results;
}

async function linkImage(
  objects: NamedObject[],
  userFiles: string[],
  compiler: Compiler,
  plan: CPlan,
): Promise<CImage> {
  const linkWith = async (variables: string[]): ReturnType<typeof link> => {
    const { object } = await compile(variablesUnit(variables), compiler, plan.headers);
    return link([...objects, { name: 'the unmodelled variables', object }], compiler);
  };
  const { wasm: first, variables } = await linkWith([]);
  const wasm = first ?? (await linkWith(variables)).wasm;
  if (!wasm) throw new InputError(`the linker cannot find ${variables.join(', ')}`);
  return makeImage(wasm, userFiles, variables);
}

/** So that an image that an older lowering made is not used. */
function ownCode(): string[] {
  return ['.', 'wasm']
    .flatMap((folder) => pathsIn(fileURLToPath(new URL(folder, import.meta.url))))
    .filter((path) => path.endsWith('.js'))
    .map((path) => digest(readFileSync(path)));
}

/** `hash` covers the user's texts and flags and the headers that they read, and is the same wherever the files lie. */
export async function buildC(plan: CPlan): Promise<CImage & { hash: string; probes: ProbeTable }> {
  const compiler = findCompiler(plan.files[0]);
  const units = driverUnits(plan);
  const compiled = await compileAll([runtimeUnit(plan), ...units], compiler, plan);
  const texts = new Map(
    compiled
      .slice(1)
      .flatMap((unit) => [...unit.texts])
      .filter(([path]) => ![OVERLAY, INCLUDE, RUNTIME].some((folder) => isInside(path, folder))),
  );
  const userFiles = [...texts.keys()];
  const names = ["mirrorlab's runtime", ...plan.files.map(readablePath)];
  const objects = compiled.map(({ object }, index) => ({ name: names[index], object }));

  const key = ['image', compiler.id, OVERLAY, JSON.stringify(plan)];
  const state = hash(...objects.map(({ object }) => digest(object)), ...userFiles, ...LINK_FLAGS, ...ownCode());
  const kept = recall<{ state: string; image: CImage }>(key);
  const { image } =
    kept?.state === state ? kept : keep(key, { state, image: await linkImage(objects, userFiles, compiler, plan) });

  const named = [...texts].map(([path, text]) => `${basename(path)} ${text}`);
  const kernels = compiled.slice(1).map(({ kernel }) => kernel);
  const foreign = units[0].probed?.foreign ?? [];
  const own = userFiles.filter((path) => !foreign.some((folder) => isInside(path, folder)));
  const probes = probeTable(
    compiled.flatMap((unit) => unit.probes ?? []),
    own,
  );
  return { ...image, probes, hash: hash(plan.headers.release, ...kernels, ...withoutPaths(plan.cflags), ...named) };
}
