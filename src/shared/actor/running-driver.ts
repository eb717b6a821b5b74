// The driver under test. A pool runs one, and each of its threads loads it.
import { assertLoading } from '../arena/labels.js';

let running: unknown;

export function setRunningDriver(driver: unknown): void {
  running = driver;
}

/** The `this` of every driver callback, so that a derived driver's overrides take effect in it. */
export function asDriver<T = never>(): T {
  return running as T;
}

/** Each run starts afresh, so what such a call did while the driver loaded would be lost. */
export function assertRunning(call: string): void {
  if (!running) throw new Error(`${call} needs a running machine; call it from a callback, such as moduleInit`);
}

export function assertSynchronous(name: string, callback: unknown): void {
  if (typeof callback !== 'function') throw new TypeError(`${name} must be a function`);
  if (/^(Async|Generator)/.test(Object.prototype.toString.call(callback).slice('[object '.length))) {
    throw new TypeError(
      `${name} is async or a generator. Driver code runs on its caller's thread and blocks, as in the kernel`,
    );
  }
}

export function validateCallbacks(what: string, callbacks: object, known: string[]): void {
  assertLoading(what);
  for (const [name, callback] of Object.entries(callbacks)) {
    if (!known.includes(name)) throw new TypeError(`${what} has no callback ${name}; there are ${known.join(', ')}`);
    assertSynchronous(name, callback);
  }
}
