// What a batch gives. It is plain JSON, since it comes from another process or another machine.
import { z } from 'zod';
import {
  count,
  countsSchema,
  findingSchema,
  hash,
  lessonsSchema,
  machineSchema,
  runSchema,
  statsSchema,
} from './format.js';

const replaySchema = z.object({
  finding: findingSchema.pick({ kind: true, title: true }),
  settings: machineSchema,
  program: z.array(z.string()),
  turns: z.array(z.object({ slot: count, steps: count, actor: z.string(), until: z.string() })),
  failures: z.array(z.tuple([count, count])),
  digest: z.string(),
  across: z.object({ classes: z.array(z.string()), earlier: z.array(runSchema) }).optional(),
});

export const resultSchema = z.object({
  stats: statsSchema,
  paths: z.record(z.string(), count),
  /** Those that succeeded. A batch with none has not tested its driver. */
  deviceAccesses: count,
  /** One for each title and origin. */
  findings: z.array(
    z.object({ finding: findingSchema, origin: z.string().optional(), replay: replaySchema.optional() }),
  ),
  /** The titles that it passed over. */
  skipped: z.array(z.string()).optional(),
  /** Every run that used the driver ended in one of those. */
  allSkipped: z.boolean().optional(),
  /** The lock orders that it adds to those that it was told. */
  lessons: lessonsSchema.optional(),
  /** `hash` is that of the file's text, which never travels with it. */
  coverage: z.array(countsSchema.extend({ hash })).optional(),
  /** Why the batch ended without a verdict. */
  error: z.string().optional(),
  stack: z.array(z.string()).optional(),
  /** The error is the driver's, which reached something that is not modelled: the campaign cannot go on. */
  refused: z.boolean().optional(),
});

export type BatchResult = z.infer<typeof resultSchema>;
export type Sighting = BatchResult['findings'][number];
