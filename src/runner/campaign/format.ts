// What soak.json holds. docs/soak.md describes it; a change needs a new version and a new fixture.
import { z } from 'zod';
import { FINDING_KINDS } from '../../shared/base/finding.js';
import { Limit } from '../../shared/base/layout.js';
import { KERNELS, type LinuxVersion } from '../../shared/base/linux.js';

export const SOAK_FORMAT = 'mirrorlab-soak';
export const SOAK_VERSION = 2;
export const STATE_FILE = 'soak.json';
export const JUNIT_FILE = 'junit.xml';
export const REPLAYS = 'replays';
/** A replay file is named by the hash of its text. */
export const REPLAY_NAME = /^[\da-f]{16}\.replay\.json$/;

export const count = z.int().nonnegative();
const seconds = z.number().nonnegative();
const text = z.string();

export const findingSchema = z.object({
  kind: z.enum(FINDING_KINDS),
  title: text,
  rule: text,
  actor: text.optional(),
  site: text.optional(),
  stack: z.array(text).optional(),
  cycle: z.array(text).optional(),
  related: z
    .array(
      z.object({
        what: text,
        actor: text,
        operation: text.optional(),
        step: z.number(),
        site: text.optional(),
        callers: z.array(text).optional(),
        times: count.optional(),
      }),
    )
    .optional(),
  actors: z.array(
    z.object({
      name: text,
      operation: text.optional(),
      holds: z.array(text),
      waitsFor: text.optional(),
      site: text.optional(),
    }),
  ),
  events: z.array(z.object({ step: z.number(), actor: text, kind: text, text, site: text.optional() })),
});

export const statsSchema = z.object({
  seconds,
  ops: count,
  threads: count,
  schedules: count,
  lockDrops: count,
  seqRetries: count,
  secondPasses: count,
  uffdFaults: count,
});

/** Only what the user set. */
export const machineSchema = z
  .object({
    cpus: count,
    gpus: count,
    memory: count,
    deviceMemory: count,
    swap: count,
    tlbUnits: count,
    tlbLatency: count,
    ioLatency: count,
    uffdLatency: count,
    lockdep: z.boolean(),
    linux: z.enum(Object.keys(KERNELS) as LinuxVersion[]),
    driverOptions: z.record(text, text),
  })
  .partial();

const pairs = z.array(z.tuple([count.max(Limit.actors - 1), count]));

export const runSchema = z.object({
  settings: machineSchema,
  program: z.array(text),
  turns: pairs.max(Limit.turns),
  failures: pairs.max(Limit.failures),
});

export const lessonsSchema = z.array(
  z.object({ from: text, to: text, actor: text.optional(), site: text.optional(), run: runSchema.optional() }),
);

const cSchema = z.object({
  source: z.array(text),
  cflags: z.array(text),
  headers: text.optional(),
  release: text.optional(),
});

/** All that decides what batch number n is. */
const planSchema = z.object({
  seed: count,
  shard: z.tuple([count.min(1), count.min(1)]),
  /** Only a driver file or a C driver has a hash, so that a campaign on built-in drivers outlives an upgrade. */
  drivers: z.array(z.object({ name: text, hash: text.optional(), c: cSchema.optional() })).min(1),
  machine: machineSchema,
});

/** How many batches met something, and the first that did. `seconds` is the shard's total after that batch. */
const tallySchema = z.object({
  driver: text,
  title: text,
  /** The driver's places that tell a finding from others of its title, if they are known. */
  origin: text.optional(),
  count,
  first: z.object({ seconds, seed: count, command: text, stack: z.array(text).optional() }),
});

export const countsSchema = z.object({
  file: text,
  builtIn: z.boolean().optional(),
  lines: z.array(z.tuple([count.min(1), count])).min(1),
  branches: z.array(z.tuple([count.min(1), z.array(count)])),
});

export const hash = text.regex(/^[\da-f]{16}$/);

const shardSchema = z.object({
  plan: planSchema,
  /** Every batch below `next` is counted, and so are those in `ahead`. */
  next: count,
  ahead: z.array(count),
  batches: z.object({ stress: count, hunt: count }),
  stats: statsSchema,
  paths: z.record(text, z.object({ count, seconds })),
  findings: z.array(tallySchema),
  errors: z.array(tallySchema),
  /** Findings and errors that came when their list was full. */
  unlisted: count,
  /** The hash of all that its driver files load. Version 1 has only the plan's hashes, which may cover other files. */
  loaded: text.optional(),
  /** The drivers of which a batch gave a verdict. Version 1 did not keep this. */
  tested: z.array(text).optional(),
  /** The titles that the latest call passed over. Their earlier findings are kept, but not reported. */
  skip: z.array(text).default(() => []),
  /** How many batches have passed over each. */
  skipped: z.array(z.object({ driver: text, title: text, count })).default(() => []),
  /** The runs through each of its drivers' files. `hash` is that of the file's text. */
  coverage: z.array(countsSchema.extend({ hash })).default(() => []),
});

/** The best case that the folder has of one title and origin in one driver. */
const exampleSchema = z.object({
  driver: text,
  origin: text.optional(),
  finding: findingSchema,
  replay: z.object({ file: text.regex(REPLAY_NAME), ops: count, steps: count }).optional(),
});

export const stateSchema = z.object({
  format: z.literal(SOAK_FORMAT),
  // An older folder is read as the present version, so whatever a version adds needs a default.
  version: z.literal([1, SOAK_VERSION]).transform(() => SOAK_VERSION),
  shards: z.array(shardSchema),
  examples: z.array(exampleSchema),
  lockOrders: z.array(z.object({ scope: text, driver: text, lessons: lessonsSchema })).default(() => []),
  /** The texts that the shards' coverage is of, by their hashes. */
  sources: z.record(hash, text).default(() => ({})),
});

export type Machine = z.infer<typeof machineSchema>;
export type StoredLesson = z.infer<typeof lessonsSchema>[number];
export type Plan = z.infer<typeof planSchema>;
export type Tally = z.infer<typeof tallySchema>;
export type Shard = z.infer<typeof shardSchema>;
export type StoredCounts = Shard['coverage'][number];
export type Example = z.infer<typeof exampleSchema>;
export type State = z.infer<typeof stateSchema>;

export function emptyState(): State {
  return { format: SOAK_FORMAT, version: SOAK_VERSION, shards: [], examples: [], lockOrders: [], sources: {} };
}

export function emptyStats(): Shard['stats'] {
  return { seconds: 0, ops: 0, threads: 0, schedules: 0, lockDrops: 0, seqRetries: 0, secondPasses: 0, uffdFaults: 0 };
}

export function emptyShard(plan: Plan): Shard {
  const batches = { stress: 0, hunt: 0 };
  return {
    plan,
    next: 0,
    ahead: [],
    batches,
    stats: emptyStats(),
    paths: {},
    findings: [],
    errors: [],
    unlisted: 0,
    skip: [],
    skipped: [],
    coverage: [],
  };
}

/** Smaller replays first, and cases with no replay last. */
export function compareExamples(a: Example, b: Example): number {
  if (!a.replay || !b.replay) return Number(!a.replay) - Number(!b.replay);
  return a.replay.ops - b.replay.ops || a.replay.steps - b.replay.steps;
}

export function exampleOf({ examples }: State, bug: Pick<Tally, 'driver' | 'title' | 'origin'>): Example | undefined {
  return examples.find(
    ({ driver, finding, origin }) => driver === bug.driver && finding.title === bug.title && origin === bug.origin,
  );
}

export function hasTitle({ examples }: State, driver: string, title: string): boolean {
  return examples.some((example) => example.driver === driver && example.finding.title === title);
}

/** The first thing that is wrong, in a few words. */
export function describeMismatch({ issues: [{ path, message }] }: z.ZodError): string {
  return `${path.join('.') || 'the whole'}: ${message}`;
}
