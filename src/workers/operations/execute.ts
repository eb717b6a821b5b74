// Running one operation, with the bookkeeping that reports and checkers need around it.
import * as atomic from '../../shared/actor/atomic.js';
import { cpu, settings } from '../../shared/actor/cpu.js';
import { f64, i32, staticWords } from '../../shared/arena/arena.js';
import { putText } from '../../shared/arena/text.js';
import { Actor } from '../../shared/base/layout.js';
import { Ev } from '../../shared/log/events.js';
import { hit, Path } from '../../shared/log/paths.js';
import { note, record } from '../../shared/log/trace.js';
import { expectWorkOn, madeProgress } from '../../shared/sched/progress.js';
import { beginOperation } from '../../shared/strategy/ambush.js';
import { assertReturnedClean } from '../../shared/sync/kworkers.js';
import { forkMm } from '../../shared/syscalls/fork.js';
import { status } from '../program/format.js';
import { argumentsOf, CPU, type CpuOpName, makeOp, type Op } from '../program/vocabulary.js';
import { CPU_HANDLERS } from './cpu-ops.js';
import { runDeviceOp } from './device-ops.js';
import { opCode } from './encode.js';
import { asSystemCall, createProcess, exitProcess, type Process } from './process.js';

const MAX_TRACED_RESULT = 120;
const FORK = makeOp('fork');
const EXIT = makeOp('exit');

const enum Footprint {
  total,
  lowest,
  highest,
}

/** Bounds the pages that are populated, and so the work that one unmap or fork may honestly take. A race here only blurs it. */
const footprint = staticWords(6) >> 1;

function widenFootprint({ page, count }: Op): void {
  const first = f64[footprint + Footprint.total] === 0;
  if (first || page < f64[footprint + Footprint.lowest]) f64[footprint + Footprint.lowest] = page;
  if (first || page + count > f64[footprint + Footprint.highest]) f64[footprint + Footprint.highest] = page + count;
  const span = f64[footprint + Footprint.highest] - f64[footprint + Footprint.lowest];
  if (f64[footprint + Footprint.total] >= span) return;
  expectWorkOn(Math.min((f64[footprint + Footprint.total] += count), span));
}

function begin(process: Process, op: Op): void {
  const { at } = cpu;
  const code = opCode(op);
  const slot = (at + Actor.operation) >> 1;
  f64[slot] = code;
  f64[slot + 1] = op.page;
  f64[slot + 2] = op.count;
  f64[slot + 3] = op.value;
  i32[at + Actor.signal] = 0;
  i32[at + Actor.busy] = 1;
  i32[at + Actor.process] = process.$ref;
  // A barrier: the killer sets the flag first, then looks for busy actors.
  if (atomic.add(process.killed, 0) !== 0) i32[at + Actor.signal] = 1;
  cpu.pid = process.pid;
  cpu.userfaultFailed = false;
  cpu.startsOperation = true;
  beginOperation(code);
  note(Ev.operation, code, op.page, op.count, op.value);
  if (op.count > 0 && argumentsOf(op).at(1) === 'N') widenFootprint(op);
}

function end(result: string): void {
  assertReturnedClean();
  i32[cpu.at + Actor.busy] = i32[cpu.at + Actor.signal] = 0;
  hit(Path.ops);
  madeProgress();
  if (settings.tracing) record(Ev.result, 0, 0, 0, putText(result.slice(0, MAX_TRACED_RESULT)));
}

/** @opaque */
export function execute(process: Process, op: Op): string {
  begin(process, op);
  const result = op.dev === CPU ? CPU_HANDLERS[op.name as CpuOpName](process, op) : runDeviceOp(process, op);
  end(result);
  return result;
}

/** Forks, runs `body` in the child, and waits for its exit. Returns "ok" or why there was no child. */
export function inChild(parent: Process, body: (child: Process) => void): string {
  begin(parent, FORK);
  const mm = asSystemCall(parent, forkMm);
  const result = status(typeof mm === 'number' ? mm : 0);
  end(result);
  if (typeof mm === 'number') return result;
  const child = createProcess(mm, parent.listener !== null);
  child.parent = parent;
  body(child);
  begin(child, EXIT);
  exitProcess(child);
  end(result);
  return result;
}
