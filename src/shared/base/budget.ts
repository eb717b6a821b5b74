/** How many pre-emptions and injected failures a run of an exhaustive search may have. */
export interface Budget {
  preemptions: number;
  failures: number;
}

export const UNBOUNDED = 0x3fff;
/** With no operation finishing a page in between. Two loops that spoil each other could do so for ever. */
export const MAX_RETRIES = 8;

/** Why some schedules were left out, as bits in the order of CUT_NAMES. */
export const enum Cut {
  preemptions = 1,
  failures = 2,
  retries = 4,
  size = 8,
  time = 16,
  finding = 32,
  stall = 64,
  /** Those that end a pass before it has run all that its budget allows. */
  unfinished = size | time | finding,
}

export const CUT_NAMES = ['preemptions', 'failures', 'retries', 'size', 'time', 'finding', 'stall'] as const;
export type CutName = (typeof CUT_NAMES)[number];
