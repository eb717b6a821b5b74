// Reads back what `bench STUDY --json` printed.
import { z } from 'zod';
import { describeMismatch, findingSchema } from '../campaign/format.js';
import { InputError } from '../io/errors.js';
import { parseJson } from '../io/json.js';
import { readText } from '../io/read-text.js';
import { STUDY_FORMAT, STUDY_VERSION, type StudyResult } from '../studies/result.js';

const MAX = { tables: 100, metrics: 100, rows: 2000 };

const [text, figure] = [z.string(), z.number()];
const spread = z.object({ median: figure, min: figure, max: figure });

const tableSchema = z.object({
  name: text,
  title: text,
  variable: text,
  simulated: figure.optional(),
  metrics: z
    .array(z.object({ key: text, label: text, unit: text, chart: z.enum(['linear', 'log']).optional() }))
    .max(MAX.metrics),
  rows: z
    .array(
      z.object({
        series: text,
        x: figure,
        values: z.record(text, spread),
        reference: z.boolean().optional(),
        baseline: z.record(text, spread.extend({ change: figure.nullable(), withinSpread: z.boolean() })).optional(),
      }),
    )
    .max(MAX.rows),
});

const studySchema = z.object({
  format: z.literal(STUDY_FORMAT),
  version: z.literal([1, STUDY_VERSION]),
  ok: z.boolean(),
  untested: z.array(text).optional(),
  study: text,
  question: text,
  mode: z.enum(['real', 'virtual']).default('real'),
  seed: figure,
  repeats: figure,
  seconds: figure,
  host: z.object({ cpu: text, cores: figure, os: text, node: text, mirrorlab: text }),
  linux: text.default('latest'),
  latencies: z.record(text, figure),
  costs: z.record(text, figure).optional(),
  baseline: z.object({ file: text }).optional(),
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

export function readStudy(path: string): StudyResult {
  const contents = readText(path).trim();
  const stored = parseJson(contents) as { format?: unknown; version?: unknown } | null | undefined;
  if (stored?.format === STUDY_FORMAT) return checkStudy(stored, path);
  let problem = contents === '' ? 'the file is empty' : 'this is not the JSON of a study';
  if (stored === undefined && contents.startsWith('{')) problem = 'the JSON is cut short or damaged';
  throw new InputError(`${path}: ${problem}; give what "mirrorlab bench STUDY --json" printed`);
}
