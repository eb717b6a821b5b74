// Writes to stdout and stderr. Node's own streams take a short write to a file for a whole one.
import { writeSync } from 'node:fs';
import { isatty } from 'node:tty';

const DESCRIPTORS = { stdout: 1, stderr: 2 };
const PAUSE_MS = 2;

export type StreamName = keyof typeof DESCRIPTORS;

/** Why a stream lost output. It gets no more after that, so what it has is a prefix. */
export const lostOutput: Partial<Record<StreamName, NodeJS.ErrnoException>> = {};

export function writeAll(name: StreamName, text: string): void {
  // A Windows console needs Node's translation.
  if (isatty(DESCRIPTORS[name])) return void process[name].write(text);
  const bytes = Buffer.from(text);
  for (let done = 0; done < bytes.length && !lostOutput[name];) {
    try {
      done += writeSync(DESCRIPTORS[name], bytes, done);
    } catch (cause) {
      const error = cause as NodeJS.ErrnoException;
      // A non-blocking pipe is full until its reader catches up.
      if (error.code === 'EAGAIN') Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, PAUSE_MS);
      else lostOutput[name] = error;
    }
  }
}
