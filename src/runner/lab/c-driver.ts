// From a C driver's options to what a pool's threads share.
import { CMemory } from '../../shared/base/c-layout.js';
import type { ProbedFile } from '../../shared/base/probes.js';
import type { PoolData } from '../../workers/loader/protocol.js';
import type { buildC } from '../c/build.js';
import { type CPlan, planC } from '../c/plan.js';
import { plural, printToStderr, wrap } from '../io/text.js';
import { cInputsOf, type COptions } from '../options/c-options.js';
import { isCDriver, isDriverPath } from '../options/drivers.js';
import { reserveCMemory } from './room.js';

const WIDTH = 110;

/** The hashes of the builds whose gaps this process has named. */
const announced = new Set<string>();

/** Undefined for a driver that is not C. */
export function planDriver(driver: string | undefined, options: COptions): CPlan | undefined {
  if (driver === undefined || !isCDriver(driver)) return undefined;
  return planC({ driver: isDriverPath(driver) ? driver : driver.toLowerCase(), ...cInputsOf(options) });
}

function unmodelledLines(driver: string, names: readonly string[]): string[] {
  return [
    `${driver} uses ${plural(names.length, 'kernel function')} that mirrorlab does not model. Reaching one ends the command:`,
    ...wrap(names.join(', '), WIDTH, '  '),
  ];
}

/** `quiet` is for a build that another process has announced. */
export async function buildDriver(driver: string, plan: CPlan, quiet: boolean = false): ReturnType<typeof buildC> {
  const image = await (await import('../c/build.js')).buildC(plan);
  if (quiet || announced.has(image.hash)) return image;
  announced.add(image.hash);
  if (image.unmodelled.length > 0) printToStderr(unmodelledLines(driver, image.unmodelled));
  return image;
}

export interface LoadedC {
  shared: NonNullable<PoolData['c']>;
  files: ProbedFile[];
}

export async function loadC(
  driver: string,
  plan: CPlan,
  { threads = 1, quiet }: { threads?: number; quiet?: boolean },
): Promise<LoadedC> {
  const { probes, ...image } = await buildDriver(driver, plan, quiet);
  const module = await WebAssembly.compile(image.wasm as Uint8Array<ArrayBuffer>);
  return {
    shared: { image, module, memory: reserveCMemory(CMemory.end, threads), probes: probes.numbers },
    files: probes.files,
  };
}

/** The same build, for another machine. */
export function copyC({ shared, files }: LoadedC, threads: number = 1): LoadedC {
  return { shared: { ...shared, memory: reserveCMemory(CMemory.end, threads) }, files };
}
