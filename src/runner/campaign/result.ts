// What a batch gives. It is plain JSON, since it comes from another process or another machine.
import { z } from 'zod';
import { count, countsSchema, findingSchema, lessonsSchema, machineSchema, runSchema, statsSchema } from './format.js';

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
  /** One for each title. */
  findings: z.array(z.object({ finding: findingSchema, replay: replaySchema.optional() })),
  /** The lock orders that it adds to those that it was told. */
  lessons: lessonsSchema.optional(),
  coverage: z.array(countsSchema.extend({ source: z.string() })).optional(),
  /** Why the batch ended without a verdict. */
  error: z.string().optional(),
  stack: z.array(z.string()).optional(),
  /** The error is the driver's, which reached something that is not modelled: the campaign cannot go on. */
  refused: z.boolean().optional(),
});

export type BatchResult = z.infer<typeof resultSchema>;
export type Sighting = BatchResult['findings'][number];
