// Which files are a driver's own, and what their probes stand for.
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import type { ProbedFile, ProbeMap } from '../../shared/base/probes.js';
import type { DriverSource, UserModule } from '../../workers/loader/protocol.js';
import { PACKAGE_ROOT } from '../io/files.js';
import { packageOf } from '../user-driver/resolve.js';

export interface OwnFile extends ProbedFile {
  /** For a built-in driver's: its path in the package. */
  builtIn?: string;
}

type BuiltProbes = Partial<Record<string, (ProbeMap & { file: string; first: number })[]>>;

function counted({ lines, branches }: ProbeMap, first: number): ProbeMap {
  const moved = ([line, probes]: [number, number[]]): [number, number[]] => [
    line,
    probes.map((probe) => first + probe),
  ];
  return { lines: lines.map(moved), branches: branches.map(moved) };
}

let builtSources: Map<string, string> | undefined;

/** The text that a file of src/driver was built from. */
export function builtInSource(file: string): string | undefined {
  const read = (): string => readFileSync(new URL('../../driver/sources.json', import.meta.url), 'utf8');
  return (builtSources ??= new Map(Object.entries(JSON.parse(read()) as Record<string, string>))).get(file);
}

/** The build has worked out what each export reaches. */
export function builtInFiles({ url, exportName }: DriverSource): OwnFile[] {
  const built = JSON.parse(readFileSync(new URL(url.replace(/js$/, 'probes.json')), 'utf8')) as BuiltProbes;
  return (built[exportName] ?? []).map(({ file, first, ...map }) => {
    const path = fileURLToPath(new URL(file, PACKAGE_ROOT));
    return { path, builtIn: file, source: builtInSource(file) ?? '', ...counted(map, first) };
  });
}

/** Not the installed packages that it imports. */
export function usersFiles(modules: (UserModule & { source: string })[]): OwnFile[] {
  const home = packageOf(fileURLToPath(modules[0].url));
  return modules
    .map(({ url, source, probes, firstProbe }) => ({
      path: fileURLToPath(url),
      source,
      ...counted(probes, firstProbe),
    }))
    .filter(({ path, lines }) => lines.length > 0 && packageOf(path) === home);
}
