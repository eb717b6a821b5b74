// The shapes in which findings leave the machine.

export const FINDING_KINDS = [
  'stale-mapping',
  'wrong-value',
  'use-after-free',
  'leak',
  'deadlock',
  'lock-order',
  'lock-misuse',
  'sleep-in-atomic',
  'livelock',
  'api-misuse',
  'crash',
  'warning',
] as const;

export type FindingKind = (typeof FINDING_KINDS)[number];

export interface ActorReport {
  name: string;
  /** The operation it was running. */
  operation?: string;
  holds: string[];
  waitsFor?: string;
  /** Where it was in the driver, as file:line. */
  site?: string;
}

/** The kinds of the rows that only a replay's trace has. */
export const REMARK_KINDS = [
  'alloc',
  'api',
  'callback',
  'dma',
  'error',
  'exit',
  'fence',
  'migrate',
  'notifier',
  'page',
  'queues',
  'rcu',
  'ref',
  'work',
] as const;

export type RemarkKind = (typeof REMARK_KINDS)[number];

export interface TraceEvent {
  /** The scheduler's step in controlled mode; otherwise the event's place in order. */
  step: number;
  actor: string;
  /** "print" is a line that the driver printed: only in a replay's report, and no part of its digest. */
  kind: string;
  text: string;
  site?: string;
  /** For acquired, released and wait: the name of the thing, and a number that tells its instances apart. */
  object?: string;
  instance?: number;
}

/** An earlier step that explains a finding: where the thing was allocated, taken or freed. */
export interface RelatedSite {
  what: string;
  actor: string;
  /** The operation that the actor was running. */
  operation?: string;
  /** As in the replay's trace. */
  step: number;
  /** The driver's file:line, if the driver had a part in it, and the lines that led there, innermost first. */
  site?: string;
  callers?: string[];
  /** How often the same happened at that line, if more than once. */
  times?: number;
}

export interface Finding {
  kind: FindingKind;
  /** The same for the same bug in every run. */
  title: string;
  /** The rule that was broken, with the particulars of this run. */
  rule: string;
  /** Who ran into it. */
  actor?: string;
  /** The driver's file:line that is most to blame, which need not be where it was noticed. */
  site?: string;
  stack?: string[];
  /** For a deadlock or a lock-order finding: one line for each link. */
  cycle?: string[];
  /** Only from a traced run: a hunt's finding, or a replay. */
  related?: RelatedSite[];
  actors: ActorReport[];
  /** The last events before it, oldest first. */
  events: TraceEvent[];
  /** The program that it came from, if that was read from a file. */
  program?: string;
  /** The path of a replay file. */
  replay?: string;
}
