// The driver under test. A pool runs one, and each of its threads loads it.

let running: unknown;

export function setRunningDriver(driver: unknown): void {
  running = driver;
}

/** The `this` of every driver callback, so that a derived driver's overrides take effect in it. */
export function asDriver<T = never>(): T {
  return running as T;
}

export function assertSynchronous(name: string, callback: unknown): void {
  if (typeof callback !== 'function') throw new TypeError(`${name} must be a function`);
  if (/^(Async|Generator)/.test(Object.prototype.toString.call(callback).slice('[object '.length))) {
    throw new TypeError(
      `${name} is async or a generator. Driver code runs on its caller's thread and blocks, as in the kernel`,
    );
  }
}
