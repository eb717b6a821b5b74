// Numbers the probes of all units together. A function in a header is compiled into many, and still counts once.
import { readFileSync } from 'node:fs';
import { FIRST_USER_PROBE, MAX_USER_PROBES, type ProbedFile } from '../../shared/base/probes.js';
import { InputError } from '../io/errors.js';
import { attempt } from '../io/private-cache.js';
import type { UnitProbe, UnitProbes } from './probes.js';
import { unusedLines } from './unused.js';

export interface ProbeTable {
  /** For each unit, the machine's number for each of its own. */
  numbers: Int32Array[];
  files: ProbedFile[];
}

/** `paths` are the driver's own files, in an order that does not depend on where they lie. */
export function probeTable(units: UnitProbes[], paths: string[]): ProbeTable {
  const known = new Map<string, [UnitProbe, number]>();
  const numbers = units.map(({ probes }) =>
    Int32Array.from(probes, (probe) => {
      const key = JSON.stringify(probe);
      if (!known.has(key)) known.set(key, [probe, FIRST_USER_PROBE + known.size]);
      return known.get(key)?.[1] as number;
    }),
  );
  if (known.size > MAX_USER_PROBES)
    throw new InputError(`a driver may have at most ${MAX_USER_PROBES} lines and branches`);

  const files = paths.map((path): ProbedFile => {
    const source = (attempt(() => readFileSync(path, 'utf8')) ?? '').replace(/\r\n?/g, '\n');
    const compiled = new Set(units.flatMap((unit) => [...(unit.compiled.get(path) ?? [])]));
    const lines = (path.endsWith('.c') ? unusedLines(source, compiled) : []).map((line): [number, number[]] => [
      line,
      [],
    ]);
    const branches = new Map<string, [number, number[]]>();
    for (const [{ file, line, branch }, number] of known.values()) {
      if (file !== path) continue;
      const key = `${line}:${branch}`;
      if (branch === undefined) lines.push([line, [number]]);
      else branches.set(key, [line, [...(branches.get(key)?.[1] ?? []), number]]);
    }
    const byLine = ([a]: [number, number[]], [b]: [number, number[]]): number => a - b;
    return { path, source, lines: lines.sort(byLine), branches: [...branches.values()].sort(byLine) };
  });
  return { numbers, files: files.filter(({ lines }) => lines.length > 0) };
}
