// Runs the compiler or the linker in a folder of its own.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileProblem, InputError } from '../io/errors.js';

export type ToolFiles = Record<string, Uint8Array | string>;

export interface ToolResult {
  stdout: string;
  stderr: string;
  /** The file that it made. Absent if it failed. */
  made?: Buffer;
}

/** Each of these would change the result behind the cache's back. */
const QUIET_ENVIRONMENT = {
  CPATH: undefined,
  C_INCLUDE_PATH: undefined,
  CCC_OVERRIDE_OPTIONS: undefined,
  CCACHE_DISABLE: '1',
};

function scratchFolder(): string {
  try {
    return mkdtempSync(join(tmpdir(), 'mirrorlab-c-'));
  } catch (cause) {
    throw fileProblem(tmpdir(), cause);
  }
}

export async function runTool([program, ...args]: string[], inputs: ToolFiles, output: string): Promise<ToolResult> {
  const cwd = scratchFolder();
  try {
    for (const [name, content] of Object.entries(inputs)) writeFileSync(join(cwd, name), content);
    const child = spawn(program, args, {
      cwd,
      env: { ...process.env, ...QUIET_ENVIRONMENT },
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    const [stdout, stderr, closed] = await Promise.all([text(child.stdout), text(child.stderr), once(child, 'close')]);
    const [status, signal] = closed as [number | null, string | null];
    if (signal) throw new InputError(`${program} was ended by ${signal}\n${stderr}`.trimEnd());
    return { stdout, stderr, made: status === 0 ? readOutput(cwd, output, program) : undefined };
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}

function readOutput(folder: string, name: string, program: string): Buffer {
  try {
    return readFileSync(join(folder, name));
  } catch {
    throw new InputError(`${program} wrote no ${name}; --cflags must not change what kind of file it writes`);
  }
}
