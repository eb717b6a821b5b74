import { coverageOf } from '../coverage/counts.js';
import { checkCoverageFile, type CoverageOptions, writeCoverageFile } from '../coverage/lcov.js';
import type { JobsOptions } from '../options/jobs.js';
import { type Crew, withCrew } from './crew.js';
import type { LabOptions } from './lab.js';
import type { Report } from './meter.js';

/** As `withCrew`, and the report says what of the driver has run. */
export async function withCoveredCrew<R extends Report>(
  options: LabOptions & CoverageOptions & JobsOptions,
  use: (crew: Crew) => Promise<R>,
): Promise<R> {
  checkCoverageFile(options.coverage);
  return withCrew(options, async (crew) => {
    const report = await use(crew);
    const counts = await crew.takeCoverage();
    writeCoverageFile(options.coverage, counts);
    return { ...report, coverage: coverageOf(counts) };
  });
}
