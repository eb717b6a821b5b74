// What passes between the main thread and a pool.

export interface DriverSource {
  /** A file URL. */
  url: string;
  exportName: string;
  /** A user's file, which may be TypeScript and imports the API by the package's name. */
  foreign: boolean;
}

export interface PoolData {
  mirrorlabArena: SharedArrayBuffer;
  driver: DriverSource;
  /** The URL of a module of scenarios. */
  scenarios?: string;
}

export type Task = { slot: number } | { job: string; argument: unknown };

/** The name of an error that is the user's to mend; its message says where and why. */
export const BAD_DRIVER = 'BadDriver';
