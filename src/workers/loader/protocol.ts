// What passes between the main thread and a pool.
import type { CProgram } from '../../shared/base/c-image.js';
import type { ProbeMap } from '../../shared/base/probes.js';

export interface DriverSource {
  /** A file URL, or `c:NAME`. */
  url: string;
  exportName: string;
  /** A user's file, which may be TypeScript and imports the API by the package's name. */
  foreign: boolean;
}

export interface Import {
  specifier: string;
  line: number;
  /** Each export that is used, and on which line. "*" stands for any. */
  names: [name: string, line: number][];
}

/** Code that may run in a callback and changes something that lasts beyond it. */
export interface StateChange {
  line: number;
  name: string;
  /** For a call such as `a.b[i].add()`: a, b, null. It is a change only if that turns out to be a collection. */
  receiver?: (string | null)[];
}

export interface CompiledFile {
  /** CommonJS, line for line. */
  code: string;
  imports: Import[];
  changes: StateChange[];
  /** The keys of its object literals. */
  keys: [name: string, line: number][];
  /** The property names that it may read. */
  read: string[];
  /** Of its default export, or 0. */
  exportLine: number;
  mayExportDriver: boolean;
  /** Counted from the module's `firstProbe`. */
  probes: ProbeMap & { count: number };
}

export interface UserModule extends CompiledFile {
  url: string;
  firstProbe: number;
  /** For each specifier: API_NAME, a module of Node's, or a file URL. */
  targets: Map<string, string>;
}

export interface PoolData {
  mirrorlabArena: SharedArrayBuffer;
  /** Tells this pool's threads from the process's others. */
  id: string;
  driver: DriverSource;
  /** For a foreign driver; its own comes first. */
  modules?: UserModule[];
  /** For a C driver. Each thread makes its own instance, over the one memory. */
  c?: CProgram;
  /** The URL of a module of scenarios. */
  scenarios?: string;
  /** Every run of the pool is in virtual time. */
  virtual?: boolean;
}

export type Task = { slot: number } | { job: string; argument: unknown };

export const API_NAME = 'mirrorlab';
/** What compiled code calls `beginPeeking` and `endPeeking`. */
export const PEEK_NAMES = ['$beginPeeking', '$endPeeking'];
/** The name of an error that is the user's to mend; its message says where and why. */
export const BAD_DRIVER = 'BadDriver';
/** The key of a global symbol under which each thread offers its stack to the inspector. */
export const WHEREABOUTS = 'mirrorlab.whereabouts';
