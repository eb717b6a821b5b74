// Keeps each machine's threads on one core. Only one of them runs at a time, and when every core is busy, Linux would
// often wake the next on another machine's. Node cannot set a thread's affinity, so util-linux's taskset does.
import { type ChildProcessByStdio, spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import type { Writable } from 'node:stream';

/** The cores that the process may use. Only Linux tells. */
export function allowedCores(statusFile: string = '/proc/self/status'): number[] {
  try {
    const list = /^Cpus_allowed_list:\s*(\S+)/m.exec(readFileSync(statusFile, 'utf8'))?.[1];
    return (list?.split(',') ?? []).flatMap((range) => {
      const [first, last = first] = range.split('-').map(Number);
      return Array.from({ length: last - first + 1 }, (_, i) => first + i);
    });
  } catch {
    return [];
  }
}

/** Without those programs, or the right to use them, a hunt is only slower. */
function ignore(): void {}

export class Pinning {
  private readonly pinned = new Set<number>();
  /** One for all threads, as each fork of this process would slow them. */
  private readonly helper: ChildProcessByStdio<Writable, null, null> | undefined;

  constructor(private readonly cores: readonly number[]) {
    try {
      this.helper = spawn('xargs', ['-n', '2', 'taskset', '-cp'], { stdio: ['pipe', 'ignore', 'ignore'] });
      this.helper.on('error', ignore).stdin?.on('error', ignore);
    } catch {
      // Node throws some of the reasons, such as ENOMEM and ENOTDIR, in place of emitting them.
    }
  }

  /** `threads` are the host's ids. Commands that run at once begin at different cores. */
  pin(machine: number, threads: readonly number[]): void {
    const core = this.cores[(process.pid + machine) % this.cores.length];
    for (const thread of threads) {
      if (!this.pinned.has(thread)) this.helper?.stdin?.write(`${core} ${thread}\n`);
      this.pinned.add(thread);
    }
  }

  close(): void {
    this.helper?.stdin?.destroy();
    if (this.helper?.pid !== undefined) this.helper.kill();
  }
}
