// Reads back what `bench STUDY --json` printed.
import { z } from 'zod';
import { describeMismatch, findingSchema } from '../campaign/format.js';
import { InputError } from '../io/errors.js';
import { STUDY_FORMAT, STUDY_VERSION, type StudyResult } from '../studies/result.js';

const MAX = { tables: 100, metrics: 100, rows: 2000 };

const [text, figure] = [z.string(), z.number()];

const tableSchema = z.object({
  name: text,
  title: text,
  variable: text,
  metrics: z
    .array(z.object({ key: text, label: text, unit: text, chart: z.enum(['linear', 'log']).optional() }))
    .max(MAX.metrics),
  rows: z
    .array(
      z.object({
        series: text,
        x: figure,
        values: z.record(text, z.object({ median: figure, min: figure, max: figure })),
        reference: z.boolean().optional(),
      }),
    )
    .max(MAX.rows),
});

const studySchema = z.object({
  format: z.literal(STUDY_FORMAT),
  version: z.literal([1, STUDY_VERSION]).transform((): typeof STUDY_VERSION => STUDY_VERSION),
  ok: z.boolean(),
  untested: z.array(text).optional(),
  study: text,
  question: text,
  seed: figure,
  repeats: figure,
  seconds: figure,
  host: z.object({ cpu: text, cores: figure, os: text, node: text, mirrorlab: text }),
  linux: text.default('latest'),
  latencies: z.record(text, figure),
  warnings: z.array(text),
  tables: z.array(tableSchema).max(MAX.tables),
  findings: z.array(findingSchema),
});

export function checkStudy(stored: { version?: unknown }, path: string): StudyResult {
  if (typeof stored.version === 'number' && stored.version > STUDY_VERSION) {
    throw new InputError(
      `${path}: the file is of study version ${stored.version}, and this mirrorlab reads up to ${STUDY_VERSION}; upgrade mirrorlab`,
    );
  }
  const { data, error } = studySchema.safeParse(stored);
  if (error) throw new InputError(`${path}: the study is damaged (${describeMismatch(error)}); run it again`);
  return data;
}
