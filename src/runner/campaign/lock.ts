// One writer to a folder. Each contender makes an empty file whose name says who it is, and then looks for others.
// No name is ever used twice, so removing a dead owner's file cannot remove a live one's.
import { randomInt } from 'node:crypto';
import {
  existsSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { InputError } from '../io/errors.js';
import { hashOf } from './texts.js';

/** lock-PLACE-PID-START-NONCE */
const LOCK_NAME = /^lock-([\da-f]+)-(\d+)-(\d+)-\d+$/;
const HEARTBEAT_MS = 500;
const SILENCE_MS = 5000;
/** A heartbeat this old is dead, even by a clock that is somewhat off. */
const LONG_DEAD_MS = 300_000;
const ATTEMPTS = 5;

function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** With the pid, this names one process for good. Undefined for a dead one, and where there is no /proc. */
function startOf(pid: number): string | undefined {
  const stat = attempt(() => readFileSync(`/proc/${pid}/stat`, 'utf8'));
  const fields = stat?.slice(stat.lastIndexOf(')') + 2).split(' ');
  return fields && fields[0] !== 'Z' ? fields[19] : undefined;
}

/** Where a pid has its meaning. The folder is part of it, so that a copy of a live folder is not live. */
function placeOf(dir: string): string {
  const boot = attempt(() => readFileSync('/proc/sys/kernel/random/boot_id', 'utf8'));
  return hashOf([hostname(), boot, attempt(() => readlinkSync('/proc/self/ns/pid')), statSync(dir).ino].join());
}

function pidExists(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

async function isBeating(path: string): Promise<boolean> {
  const beat = (): number | undefined => statSync(path, { throwIfNoEntry: false })?.mtimeMs;
  const first = beat();
  if (first === undefined || Date.now() - first > LONG_DEAD_MS) return false;
  for (let waited = 0; waited < SILENCE_MS && beat() === first; waited += 100) await sleep(100);
  return ![first, undefined].includes(beat());
}

async function isLive(dir: string, name: string): Promise<boolean> {
  const [, place, pid, start] = LOCK_NAME.exec(name) as string[];
  if (place === placeOf(dir)) {
    if (!pidExists(Number(pid))) return false;
    if (existsSync(`/proc/${pid}/stat`)) return startOf(Number(pid)) === start;
  }
  return isBeating(join(dir, name));
}

const locksIn = (dir: string): string[] => readdirSync(dir).filter((name) => LOCK_NAME.test(name));

export class FolderLock {
  private readonly heartbeat = setInterval(
    () => attempt(() => utimesSync(this.path, new Date(), new Date())),
    HEARTBEAT_MS,
  ).unref();

  private constructor(private readonly path: string) {}

  static async take(dir: string): Promise<FolderLock> {
    const inUse = (by: string): InputError =>
      new InputError(`${dir}: the folder is in use by another soak or merge${by}; stop that, or use another folder`);
    for (let i = 0; i < ATTEMPTS; i++) {
      for (const other of locksIn(dir)) {
        if (await isLive(dir, other)) throw inUse(` (process ${other.split('-')[2]})`);
        rmSync(join(dir, other), { force: true });
      }
      const name = `lock-${placeOf(dir)}-${process.pid}-${startOf(process.pid) ?? 0}-${randomInt(1e9)}`;
      writeFileSync(join(dir, name), '');
      if (locksIn(dir).every((other) => other === name)) return new FolderLock(join(dir, name));
      // Two came at once, and both may have seen the other.
      rmSync(join(dir, name), { force: true });
      await sleep(randomInt(200));
    }
    throw inUse('');
  }

  /** An owner on another machine that fell silent may have been taken for dead. It must not write again. */
  assertHeld(): void {
    if (!existsSync(this.path))
      throw new InputError(`${this.path}: the lock is gone; the folder was removed, or another soak took it over`);
  }

  release(): void {
    clearInterval(this.heartbeat);
    attempt(() => rmSync(this.path));
  }
}
