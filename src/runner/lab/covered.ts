import { coverageOf } from '../coverage/counts.js';
import { checkCoverageFile, type CoverageOptions, writeCoverageFile } from '../coverage/lcov.js';
import { type Lab, type LabOptions, withLab } from './lab.js';
import type { Report } from './meter.js';

/** As `withLab`, and the report says what of the driver has run. */
export async function withCoveredLab<R extends Report>(
  options: LabOptions & CoverageOptions,
  use: (lab: Lab) => Promise<R>,
): Promise<R> {
  checkCoverageFile(options.coverage);
  return withLab(options, async (lab) => {
    const report = await use(lab);
    const counts = await lab.takeCoverage();
    writeCoverageFile(options.coverage, counts);
    return { ...report, coverage: coverageOf(counts) };
  });
}
