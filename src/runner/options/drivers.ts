// From a --driver value to a module. The built-in drivers are whatever files their folders hold.
import { readdirSync, realpathSync, statSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import type { Bug } from '../../driver/lib/bug.js';
import type { DriverSource } from '../../workers/loader/protocol.js';
import { fileProblem, InputError } from '../io/errors.js';
import { quote, suggest } from '../io/suggest.js';

export const DEFAULT_DRIVER = 'dmirror';
const DESIGNS = new URL('../../driver/', import.meta.url);
const BUGS = new URL('bugs/', DESIGNS);

function namesIn(folder: URL): string[] {
  return readdirSync(folder)
    .filter((file) => file.endsWith('.js'))
    .map((file) => file.slice(0, -'.js'.length))
    .sort();
}

export function designNames(): string[] {
  return namesIn(DESIGNS);
}

export function isDriverPath(driver: string): boolean {
  return /[\\/]|\.([cm]?[jt]s|c)$/.test(driver);
}

/** A C file, or `c:NAME` for an adapter of upstream code. */
export function isCDriver(driver: string): boolean {
  return typeof driver === 'string' && (isDriverPath(driver) ? driver.endsWith('.c') : /^c:/i.test(driver));
}

/** Whether the user's own files go into it. */
export function isUsersDriver(driver: string): boolean {
  return isDriverPath(driver) || isCDriver(driver);
}

function fileSource(path: string): DriverSource {
  let isFile: boolean;
  try {
    isFile = statSync(path).isFile();
  } catch (cause) {
    throw fileProblem(`${path}:1`, cause);
  }
  if (!isFile || !/\.([cm]?[jt]s|c)$/.test(path))
    throw new InputError(
      `${path}:1: a driver is a .ts or .js file, or a .c file; "mirrorlab init my-driver.ts" writes one`,
    );
  return { url: pathToFileURL(realpathSync(path)).href, exportName: 'default', foreign: !isCDriver(path) };
}

export function resolveDriver(driver: string = DEFAULT_DRIVER): DriverSource {
  if (typeof driver !== 'string')
    throw new InputError(
      "driver must be a name or a file's path, as a string: every thread loads the driver for itself",
    );
  if (isDriverPath(driver)) return fileSource(driver);
  if (isCDriver(driver)) return { url: driver, exportName: 'default', foreign: false };
  const [, prefix, name] = /^(?:(bug|fixed):)?(.*)$/s.exec(driver.toLowerCase()) as string[];
  const folder = prefix ? BUGS : DESIGNS;
  if (!namesIn(folder).includes(name)) {
    const known = prefix ? namesIn(BUGS).map((bug) => `${prefix}:${bug}`) : namesIn(DESIGNS);
    const advice = !prefix && namesIn(BUGS).includes(name) ? `did you mean "bug:${name}"?` : suggest(driver, known);
    throw new InputError(`there is no driver ${quote(driver)}; ${advice}`);
  }
  return {
    url: new URL(`${name}.js`, folder).href,
    exportName: prefix === 'fixed' ? 'fixed' : 'default',
    foreign: false,
  };
}

export interface DriverListing {
  name: string;
  summary: string;
}

interface BuiltIn {
  default: DriverListing;
  bug?: Bug;
}

async function list(folder: URL): Promise<(DriverListing & Partial<Bug>)[]> {
  const modules = await Promise.all(
    namesIn(folder).map((name) => import(new URL(`${name}.js`, folder).href) as Promise<BuiltIn>),
  );
  return modules.map(({ default: { name, summary }, bug }) => ({ name, summary, ...bug }));
}

export function listDrivers(): Promise<DriverListing[]> {
  return list(DESIGNS);
}

export function listBugs(): Promise<(DriverListing & Bug)[]> {
  return list(BUGS) as Promise<(DriverListing & Bug)[]>;
}
