// The entry of a process that runs one driver's batches. It never touches the folder or the queue.
import type { CountedSource } from '../coverage/counts.js';
import { InputError } from '../io/errors.js';
import { Lab } from '../lab/lab.js';
import type { CInputs } from '../options/c-options.js';
import { isCrowd, usableCores } from '../options/jobs.js';
import { runBatch } from './batch.js';
import type { Batch } from './plan.js';
import type { BatchResult } from './result.js';

type Task = { driver: string; c?: CInputs; driverOptions?: Record<string, string>; batch?: Batch; jobs: number };

export type Request = Task | 'hurry' | 'printed';

export interface Reply {
  /** Absent if only the driver was to be loaded, or if that failed. */
  result?: BatchResult;
  /** The driver's own, if it was only to be loaded. */
  files?: CountedSource[];
  failure?: { message: string; badInput: boolean };
  reusable: boolean;
}

/** Started side by side, so that the first batch does not spend its time on them. */
const USUAL_THREADS = 5;

const interruption = new AbortController();
/** Only a batch that has found something is cut short; one that was merely slow to start runs its time. */
const state = { hurried: false, found: false };
let lab: Lab | undefined;
let onPrinted: (() => void) | undefined;

function mark(fact: keyof typeof state): void {
  state[fact] = true;
  if (state.hurried && state.found) interruption.abort();
}

/** Through the parent, as the long lines of two processes would mix on one pipe. A message that is text is to be printed. */
function output(lines: string): Promise<void> {
  process.send?.(lines, (error: Error | null) => error && die());
  return new Promise((resolve) => (onPrinted = resolve));
}

async function answer({ driver, c, driverOptions, batch, jobs }: Task): Promise<Reply> {
  try {
    if (!lab) {
      const threads = batch ? USUAL_THREADS : 1;
      lab = new Lab({
        driver,
        ...c,
        driverOptions,
        signal: interruption.signal,
        threads,
        quiet: true,
        isSmall: true,
        output,
      });
      if (isCrowd(jobs)) lab.stopSpinning();
      await lab.run('driverFacts');
    }
    state.found = false;
    if (!batch) return { files: await lab.takeCoverage(), reusable: true };
    const result = await runBatch(lab, batch, () => mark('found'), Math.floor(usableCores() / jobs));
    return { result, reusable: !lab.closed };
  } catch (error) {
    const message = error instanceof Error ? error.message : String(error);
    return { failure: { message, badInput: error instanceof InputError }, reusable: false };
  }
}

/** Not process.exit, which would wait for a thread that is stuck in a system call. */
function die(): void {
  process.kill(process.pid, 'SIGKILL');
}

process.on('disconnect', die);
if (!process.connected) die();
process.on('message', (request: Request) => {
  if (request === 'hurry') mark('hurried');
  else if (request === 'printed') onPrinted?.();
  else void answer(request).then((reply) => process.send?.(reply, (error: Error | null) => error && die()));
});
