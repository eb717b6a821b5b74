// Runs batches in child processes, so that nothing a run does can end the soak or make it grow.
import { type ChildProcess, fork } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import type { CountedSource } from '../coverage/counts.js';
import { InputError } from '../io/errors.js';
import { writeToStderr } from '../lab/printer.js';
import type { Reply, Request } from './batch-process.js';
import { smallProcess } from './child-memory.js';
import { emptyStats } from './format.js';
import type { LocalDriver } from './identity.js';
import type { Batch } from './plan.js';
import type { BatchResult } from './result.js';

/** The rest are kept for other drivers. Two fit in the memory that a job is counted at. */
const mostProcesses = (jobs: number): number => 2 * jobs + 2;
/** A new process gives back all that the old one touched or leaked. */
const BATCHES_PER_PROCESS = 50;
/** For hangs that the lab's watchdog cannot end. Counted in ticks, so that a suspended machine is not taken for one. */
const PATIENCE_SECONDS = 90;
/** A signal to all of a job's processes may reach the child first. */
const SIGNAL_LAG_MS = 250;

type DriverOptions = Record<string, string> | undefined;

class BatchProcess {
  uses = 0;
  // Whatever else it writes goes to stderr too, which leaves stdout to --json.
  private readonly child: ChildProcess = fork(new URL('batch-process.js', import.meta.url), {
    stdio: ['ignore', 2, 2, 'ipc'],
    ...smallProcess(),
  });
  private ending: string | undefined;
  private readonly ended = new Promise<Reply>((resolve) => {
    const end = (how: string): void =>
      resolve({ failure: { message: (this.ending ??= `its process ${how}`), badInput: false }, reusable: false });
    this.child.on('exit', (code, signal) => end(signal ? `was ended by ${signal}` : `ended with code ${code}`));
    this.child.on('error', (error) => end(`failed: ${error.message}`));
  });

  private onReply: ((reply: Reply) => void) | undefined;

  constructor() {
    this.child.on('message', (message: Reply | string) => {
      if (typeof message === 'string') void writeToStderr(message).then(() => this.send('printed'));
      else this.onReply?.(message);
    });
  }

  get alive(): boolean {
    return this.ending === undefined;
  }

  send(request: Request): void {
    // A send fails only if the process is gone, which `ended` tells.
    if (this.child.connected) this.child.send(request, () => undefined);
  }

  async ask(request: Request): Promise<Reply> {
    let ticks = 0;
    const timer = setInterval(() => {
      if (++ticks === PATIENCE_SECONDS) void this.kill(`it gave no answer in ${PATIENCE_SECONDS} s`);
    }, 1000);
    this.uses++;
    this.send(request);
    const reply = await Promise.race([this.ended, new Promise<Reply>((done) => (this.onReply = done))]);
    clearInterval(timer);
    return reply;
  }

  async kill(why: string = 'it was stopped'): Promise<void> {
    this.ending ??= why;
    this.child.kill('SIGKILL');
    await this.ended;
  }
}

export class Executor {
  /** Each with its driver and options; the least recently used first. */
  private readonly processes = new Map<BatchProcess, string>();
  private readonly busy = new Set<BatchProcess>();
  private closed = false;

  /** It takes up to `jobs` requests at a time. */
  constructor(readonly jobs: number = 1) {}

  /** Gives the driver's own files. Throws an InputError if it does not load, or lacks the options. */
  async check(driver: LocalDriver, driverOptions: DriverOptions): Promise<CountedSource[]> {
    const { failure, files = [] } = (await this.ask(driver, driverOptions)) ?? {};
    if (failure)
      throw new InputError(failure.badInput ? failure.message : `${driver.name} does not load: ${failure.message}`);
    return files;
  }

  /** Undefined if the executor was closed meanwhile. */
  async run(driver: LocalDriver, batch: Batch): Promise<BatchResult | undefined> {
    const start = performance.now();
    const reply = await this.ask(driver, batch.machine.driverOptions, batch);
    if (!reply?.failure) return reply?.result;
    const stats = { ...emptyStats(), seconds: Math.round(performance.now() - start) / 1000 };
    return { stats, paths: {}, deviceAccesses: 0, findings: [], error: reply.failure.message };
  }

  /** Cuts short the work on a finding's replay. Only for the last batches. */
  hurry(): void {
    for (const child of this.processes.keys()) child.send('hurry');
  }

  async close(): Promise<void> {
    this.closed = true;
    await Promise.all([...this.processes.keys()].map((child) => child.kill()));
  }

  private async ask(driver: LocalDriver, driverOptions: DriverOptions, batch?: Batch): Promise<Reply | undefined> {
    if (this.closed) return undefined;
    const child = this.processFor(JSON.stringify([driver, driverOptions]));
    this.busy.add(child);
    const reply = await child.ask({ driver: driver.name, c: driver.c, driverOptions, batch, jobs: this.jobs });
    if (!child.alive && !this.closed) await sleep(SIGNAL_LAG_MS);
    if (!reply.reusable || child.uses >= BATCHES_PER_PROCESS) await child.kill();
    this.busy.delete(child);
    return this.closed ? undefined : reply;
  }

  private processFor(key: string): BatchProcess {
    const { processes, busy } = this;
    for (const child of processes.keys()) if (!child.alive) processes.delete(child);
    const idle = [...processes.keys()].filter((child) => !busy.has(child));
    const child = idle.findLast((one) => processes.get(one) === key) ?? new BatchProcess();
    processes.delete(child);
    processes.set(child, key);
    if (processes.size > mostProcesses(this.jobs)) void idle[0].kill();
    return child;
  }
}
