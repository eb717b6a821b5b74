// The locks of the `multithreading` package, if it is there: mirrorlab does not depend on it.
import { getEnvironmentData } from 'node:worker_threads';
import { VIRTUAL } from '../../shared/actor/virtual-clock.js';
import { Refusal } from './trial.js';

interface Guard {
  dispose(): void;
}

interface Peer {
  mutex: { blockingLock(): Guard };
  rwlock: { blockingRead(): Guard; blockingWrite(): Guard };
}

type Shared<Lock> = new (data: undefined, state: SharedArrayBuffer) => Lock;

const PACKAGE = 'multithreading';

async function load(): Promise<Peer | undefined> {
  // It reads this as it loads, and Node 20 has none.
  if (!('navigator' in globalThis)) Object.assign(globalThis, { navigator: {} });
  const exported = (await import(PACKAGE).catch(() => undefined)) as
    { Mutex: Shared<Peer['mutex']>; RwLock: Shared<Peer['rwlock']> } | undefined;
  // Its locks each want a buffer of their own, which the main thread has made.
  const [mutex, rwlock] = getEnvironmentData('mirrorlabPeerLocks') as SharedArrayBuffer[];
  return exported && { mutex: new exported.Mutex(undefined, mutex), rwlock: new exported.RwLock(undefined, rwlock) };
}

const loaded = VIRTUAL ? undefined : await load();

export function peer(): Peer {
  if (!loaded) throw new Refusal(`the package ${PACKAGE} cannot be imported; install it beside mirrorlab`);
  return loaded;
}
