// Puts what a driver prints on stderr, in whole lines and in the order of printing.
import { EventEmitter, once } from 'node:events';
import type { TraceEvent } from '../../shared/base/finding.js';
import { Control, Limit } from '../../shared/base/layout.js';
import type { Printed } from '../../shared/base/printed.js';
import { clearProgress } from '../io/progress.js';
import { printable } from '../io/text.js';

/** A line that no \n has ended by this length is ended for it. */
const MAX_UNENDED = 1 << 20;

export interface TracedLine extends TraceEvent {
  /** How many of the run's events came before it. */
  after: number;
}

/** A reader of stderr that has left is no reason to end the run. */
function ignore(): void {}

export function writeToStderr(text: string): Promise<unknown> {
  process.stderr.off('error', ignore).on('error', ignore);
  clearProgress();
  return new Promise((resolve) => process.stderr.write(text, resolve));
}

export class Printer {
  /** Each thread has a port of its own, so a message may overtake one with a lower number. */
  private readonly early = new Map<number, Printed>();
  private next = 0;
  private readonly taken = new EventEmitter();
  private takenAtLoad = 0;
  /** By thread. */
  private readonly unended = new Map<number, Printed>();
  private traced: Printed[] = [];
  /** Lines for the next write, and how much of the threads' backlog they stand for. */
  private waiting = { lines: [] as string[], backlog: 0 };
  private writing: Promise<void> = Promise.resolve();
  private writeStart = Infinity;

  constructor(
    private readonly i32: Int32Array,
    private readonly output: typeof writeToStderr = writeToStderr,
  ) {}

  receive(message: Printed): void {
    this.early.set(message.number, message);
    for (let due; (due = this.early.get(this.next)); this.next = (this.next + 1) | 0) this.take(due);
    this.taken.emit('some');
  }

  /** Whether stderr's reader has held things up for that long. A thread that stands still may be waiting for it. */
  isStalled(milliseconds: number): boolean {
    return performance.now() - this.writeStart >= milliseconds;
  }

  /** Once a job is over: waits until all that its threads sent is written. */
  async flush(): Promise<void> {
    const sent = Atomics.load(this.i32, Control.prints);
    while (((sent - this.next) | 0) > 0) await once(this.taken, 'some');
    await this.finish();
  }

  /** Writes all that has come. A thread that was ended may have left a gap in the numbers. */
  async finish(): Promise<void> {
    for (const message of [...this.early.values()].sort((a, b) => a.number - b.number)) this.take(message);
    for (const thread of this.unended.keys()) this.endLine(thread);
    await this.writing;
  }

  /** Those of the last run, if it was traced. */
  tracedLines(): TracedLine[] {
    return this.traced.flatMap(({ text, place }) => {
      if (place?.run !== this.i32[Control.runs]) return [];
      const { after, step, actor, site } = place;
      return { after, step, actor, kind: 'print', text, ...(site && { site }) };
    });
  }

  private take(message: Printed): void {
    const { number, thread, text, nthAtLoad, place } = message;
    this.early.delete(number);
    this.scheduleWrite().backlog += text.length;
    if (nthAtLoad) {
      // Every thread loads the driver and says the same, so they count as one.
      if (nthAtLoad <= this.takenAtLoad) return;
      this.takenAtLoad = nthAtLoad;
    }
    const speaker = nthAtLoad ? -1 : thread;
    if (this.unended.get(speaker)?.place?.run !== place?.run) this.endLine(speaker);
    for (const piece of text.split(/(?<=\n)/)) {
      const line = (this.unended.get(speaker)?.text ?? '') + piece;
      this.unended.set(speaker, { ...message, text: line });
      if (piece.endsWith('\n') || line.length > MAX_UNENDED) this.endLine(speaker);
    }
  }

  private endLine(thread: number): void {
    const line = this.unended.get(thread);
    if (!line) return;
    this.unended.delete(thread);
    line.text = printable(line.text.replace(/\r?\n$/, ''));
    this.scheduleWrite().lines.push(`${line.text}\n`);
    if (!line.place) return;
    if (line.place.run > (this.traced[0]?.place?.run ?? Infinity)) this.traced = [];
    // Like the event log, this keeps the end of a very long run.
    if (this.traced.push(line) >= 2 * Limit.traceEvents) this.traced.splice(0, Limit.traceEvents);
  }

  /** The caller adds to what this returns. */
  private scheduleWrite(): Printer['waiting'] {
    const { lines, backlog } = this.waiting;
    if (lines.length === 0 && backlog === 0) this.writing = this.writing.then(() => this.write());
    return this.waiting;
  }

  private async write(): Promise<void> {
    await new Promise(setImmediate);
    const { lines, backlog } = this.waiting;
    this.waiting = { lines: [], backlog: 0 };
    if (lines.length > 0) {
      this.writeStart = performance.now();
      await this.output(lines.join(''));
      this.writeStart = Infinity;
    }
    Atomics.sub(this.i32, Control.printBacklog, backlog);
    Atomics.notify(this.i32, Control.printBacklog);
  }
}
