// Runs a user's compiled modules on this thread, giving them this very copy of the machine as "mirrorlab".
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { compileFunction } from 'node:vm';
import * as api from '../../shared/api.js';
import { PROBE_BASE, PROBE_HOOK } from '../../shared/base/probes.js';
import { RETURN_HOOK } from '../../shared/base/return-hook.js';
import { beginPeeking, endPeeking } from '../../shared/log/print.js';
import { driverPasses } from '../../shared/log/probes.js';
import { driverReturns } from '../../shared/log/returns.js';
import { ROOT } from '../../shared/log/site.js';
import { API_NAME, BAD_DRIVER, PEEK_NAMES, type UserModule } from './protocol.js';

export type Exports = Record<string, unknown>;

const HOOKS = [RETURN_HOOK, PROBE_HOOK, PROBE_BASE, ...PEEK_NAMES];
const WRAPPER = ['exports', 'require', 'module', '__filename', '__dirname', ...HOOKS];

export function badDriver(url: string, line: number, message: string): Error {
  return Object.assign(new Error(`${url}:${line}:0: ${message}`), { name: BAD_DRIVER });
}

const asCommonJs = (namespace: object): Exports =>
  Object.defineProperty({ ...namespace }, '__esModule', { value: true });

/** Only the designs that are used get loaded: each costs every thread time, and every run lock classes. */
async function loadApi(names: string[]): Promise<Exports> {
  const exports = asCommonJs(api);
  for (const name of names) {
    if (name in exports) continue;
    const design = new URL(`driver/${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}.js`, ROOT);
    if (!/^\w+$/.test(name) || !existsSync(design)) return asCommonJs((await import(`${ROOT}index.js`)) as object);
    exports[name] = ((await import(design.href)) as Exports).default;
  }
  return exports;
}

async function loadInstalled(target: string): Promise<unknown> {
  try {
    if (!target.startsWith(ROOT))
      return createRequire(import.meta.url)(target.startsWith('file:') ? fileURLToPath(target) : target);
  } catch (cause) {
    if (!/^ERR_REQUIRE_(ESM|ASYNC)/.test(String((cause as NodeJS.ErrnoException)?.code))) throw cause;
  }
  return asCommonJs((await import(target)) as object);
}

export class ModuleLoader {
  /** By target, as `UserModule.targets` names them. */
  readonly loaded = new Map<string, { exports: unknown }>();
  /** For each module, what its changes' receivers start from. */
  readonly receivers = new Map<UserModule, (() => unknown)[]>();

  constructor(readonly modules: UserModule[]) {}

  /** All that is not the user's own, so that the rest can load synchronously. */
  async loadLibraries(): Promise<void> {
    const wanted = this.modules.flatMap(({ url, imports, targets }) =>
      imports.map((entry) => ({ ...entry, url, target: targets.get(entry.specifier) as string })),
    );
    const fromApi = wanted.flatMap(({ target, names }) => (target === API_NAME ? names.map(([name]) => name) : []));
    this.loaded.set(API_NAME, { exports: await loadApi(fromApi) });
    for (const { url, line, specifier, target } of wanted) {
      if (this.loaded.has(target) || this.modules.some((module) => module.url === target)) continue;
      const exports = await loadInstalled(target).catch((cause: unknown) => {
        throw badDriver(url, line, `${specifier} failed to load: ${String(cause).split('\n')[0]}`);
      });
      this.loaded.set(target, { exports });
    }
  }

  require(target: string): unknown {
    if (!this.loaded.has(target)) this.run(this.modules.find(({ url }) => url === target) as UserModule);
    return this.loaded.get(target)?.exports;
  }

  private run(source: UserModule): void {
    const module = { exports: {} };
    this.loaded.set(source.url, module);
    const require = (specifier: string): unknown => {
      const target = source.targets.get(specifier);
      if (target === undefined) throw new TypeError('a driver can require only modules that it names in quotes');
      return this.require(target);
    };
    const probes = source.changes.map(({ receiver }) => `() => ${receiver?.[0]}`);
    const body = compileFunction(`${source.code}\n;return [${probes.join()}];`, WRAPPER, { filename: source.url });
    const path = fileURLToPath(source.url);
    const hooks = [driverReturns, driverPasses, source.firstProbe, beginPeeking, endPeeking];
    const given = [module.exports, require, module, path, dirname(path), ...hooks];
    this.receivers.set(source, body.apply(module.exports, given));
  }
}
