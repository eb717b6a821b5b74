// Keeps a lab within `ulimit -v`. V8 aborts the process if a new thread finds no address space, so this looks first.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { addressLimit } from '../../shared/base/address-limit.js';
import { Control, createArena, Region } from '../../shared/base/layout.js';
import { InputError } from '../io/errors.js';
import { whileThreadStarts } from './compiler.js';

const MB = 1 << 20;
/** A thread's code range, stack and heap, and the 64 MB that glibc's malloc may set aside for it. */
const THREAD = 128 * MB;
/** For heaps to grow into, and for the thread that looks at a hang. */
const SPARE = 256 * MB;
const WASM_PAGE = 1 << 16;
/** Whatever its size, a WebAssembly memory lies amid guard regions that stand in for bounds checks. */
const WASM_RESERVATION = 10 * 1024 * MB;
const POLL_MS = 10;

const limit = addressLimit();

function used(): number {
  return Number(/^VmSize:\s*(\d+)/m.exec(readFileSync('/proc/self/status', 'utf8'))?.[1]) * 1024;
}

const fits = (bytes: number): boolean => limit === Infinity || used() + bytes + SPARE <= limit;

/** `later` is what will be wanted after these bytes, for the advice. */
function assertRoom(bytes: number, later: number, purpose: string = 'this machine'): void {
  if (fits(bytes)) return;
  // A closed lab's memory stays mapped until it is collected. The second collection waits for the first one's sweep.
  setFlagsFromString('--expose-gc');
  runInNewContext('gc(); gc();');
  if (fits(bytes)) return;
  const enough = Math.ceil((used() + bytes + later + SPARE) / 1024 / 500_000) * 500_000;
  throw new InputError(
    `the address space is limited to ${limit / 1024} KiB (ulimit -v), which is too little for ${purpose} and its ` +
      `threads. Raise it to ${enough} or more, or use fewer threads; most of it is only reserved, and takes no memory`,
  );
}

export function reserveArena(threads: number): SharedArrayBuffer {
  assertRoom(Region.end * 4, (threads + 2) * THREAD);
  return createArena();
}

export function reserveCMemory(bytes: number, threads: number): WebAssembly.Memory {
  const pages = bytes / WASM_PAGE;
  try {
    return new WebAssembly.Memory({ initial: pages, maximum: pages, shared: true });
  } catch (cause) {
    assertRoom(WASM_RESERVATION, (threads + 2) * THREAD, 'a C driver');
    throw new InputError(
      `the system refused the ${WASM_RESERVATION / 1024} KiB of address space that Node reserves for a C driver's ` +
        'memory; see ulimit -v, ulimit -d and vm.overcommit_memory',
      { cause },
    );
  }
}

/** Lets a lab's threads start: together where there is room for all, and otherwise as the earlier ones settle. */
export class ThreadGate {
  private asked = 0;
  private started = 0;
  private last: Promise<void> = Promise.resolve();

  constructor(
    private readonly i32: Int32Array,
    private readonly isClosed: () => boolean,
  ) {}

  admit(): Promise<void> {
    this.asked++;
    return (this.last = this.last.then(() => this.awaitRoom()));
  }

  private async awaitRoom(): Promise<void> {
    const starting = (): number => this.started - Atomics.load(this.i32, Control.threadsLoaded);
    while (starting() > 0 && !fits((starting() + 1) * THREAD) && !this.isClosed()) await sleep(POLL_MS);
    assertRoom(THREAD, (this.asked - this.started) * THREAD);
    void whileThreadStarts(this.whenLoaded(++this.started));
  }

  private async whenLoaded(threads: number): Promise<void> {
    for (let loaded: number; (loaded = Atomics.load(this.i32, Control.threadsLoaded)) < threads && !this.isClosed();)
      await Atomics.waitAsync(this.i32, Control.threadsLoaded, loaded).value;
  }
}
