// Where things were made, taken and freed, for a finding to cite. Stacks are dear, so only a traced run keeps marks:
// in any other `remember` does nothing and nothing is recalled.
import { stepCount } from '../actor/clock.js';
import { cpu, settings } from '../actor/cpu.js';
import { actorName } from '../actor/roles.js';
import { bytes, i32, staticWords } from '../arena/arena.js';
import type { RelatedSite } from '../base/finding.js';
import { Region } from '../base/layout.js';
import { driverFrames } from './site.js';
import { operationOf } from './snapshot.js';

/** Each says what a mark's key is. */
export const enum Topic {
  /** A struct's reference. */
  object,
  /** A lock's address; `a` is its label. */
  lock,
  /** What counts references: an address, or a frame number. */
  references,
  /** A frame number. */
  page,
  /** A frame number; `a` is the value stored. */
  store,
  /** A user address; `a` is the context. */
  translation,
  /** A user address; `a` is the mm. */
  invalidation,
  /** The address of an object of a C driver. */
  heap,
  COUNT,
}

export interface Mark {
  topic: Topic;
  /** It is about the keys from `key` up to `end`. */
  key: number;
  end: number;
  /** Completes "it was ...". */
  deed: string;
  a: number;
  b: number;
  /** Grows with time. */
  order: number;
  id: number;
  actor: string;
  operation?: number[];
  step: number;
  /** The driver's lines, innermost first. */
  stack: string[];
}

/** A related site, before its operation has been decoded. */
export type Citation = Omit<RelatedSite, 'operation'> & Pick<Mark, 'operation' | 'order'>;

/** A topic that passes this, as in a livelock, is forgotten whole: its last mark would no longer be the last deed. */
const MARKS_PER_TOPIC = 12000;
const FRAMES = 4;
const FIRST_BYTE = Region.marks * 4;
const CAPACITY = (Region.boards - Region.marks) * 4;

// One actor runs at a time in a traced run.
const used = staticWords(1);
const counts = staticWords(Topic.COUNT);

function append(topic: Topic, key: number, end: number, deed: string, a: number, b: number, lines?: string[]): void {
  if (i32[counts + topic] > MARKS_PER_TOPIC || ++i32[counts + topic] > MARKS_PER_TOPIC) return;
  const stack = lines ?? driverFrames(new Error().stack).map(({ location }) => location);
  const who = { id: cpu.id, actor: actorName(cpu.id), operation: operationOf(cpu.id), step: stepCount() };
  const mark: Mark = { topic, key, end, deed, a, b, order: i32[used], ...who, stack: stack.slice(0, FRAMES) };
  const line = `${JSON.stringify(mark)}\n`;
  if (i32[used] + Buffer.byteLength(line) > CAPACITY) i32[counts + topic] = MARKS_PER_TOPIC + 1;
  else i32[used] += bytes.write(line, FIRST_BYTE + i32[used]);
}

/** Notes who did `deed` to the thing, and from which line of the driver. It is no scheduling point. */
export function remember(topic: Topic, key: number, deed: string, a: number = 0, b: number = 0): void {
  if (settings.tracing) append(topic, key, key + 1, deed, a, b);
}

/** `lines` stand in for the stack. */
export function rememberRange(
  topic: Topic,
  start: number,
  end: number,
  deed: string,
  a: number = 0,
  b: number = 0,
  lines?: string[],
): void {
  if (settings.tracing) append(topic, start, end, deed, a, b, lines);
}

/** The marks on one key, or on all, oldest first. It reads the whole log, so it is for writing a finding only. */
export function recall(topic: Topic, key?: number): Mark[] {
  if (i32[used] === 0 || i32[counts + topic] > MARKS_PER_TOPIC) return [];
  return bytes
    .toString('utf8', FIRST_BYTE, FIRST_BYTE + i32[used])
    .split('\n')
    .filter((line) => line.startsWith(`{"topic":${topic},`))
    .map((line) => JSON.parse(line) as Mark)
    .filter((mark) => key === undefined || covers(mark, key));
}

export function covers(mark: Mark, key: number): boolean {
  return mark.key <= key && key < mark.end;
}

export function cite({ actor, operation, step, order, stack: [site, ...callers] }: Mark, what: string): Citation {
  return { what, actor, operation, step, order, site, callers: callers.length > 0 ? callers : undefined };
}

/** One citation for each mark, as "`subject` was freed". */
export function citeAll(marks: readonly Mark[], subject: string): Citation[] {
  return marks.map((mark) => cite(mark, `${subject} was ${mark.deed}`));
}

/** For a report whose own stack says nothing: the driver's line is that of the first citation with one. */
export function blame(related: Citation[]): { related: Citation[]; site: string | undefined } {
  return { related, site: related.find(({ site }) => site)?.site };
}
