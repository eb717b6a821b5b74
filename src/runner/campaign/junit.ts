// JUnit XML: a suite for each driver, and a case for each finding.
import { create } from 'xmlbuilder2';
import { formatFinding, headline } from '../output/finding.js';
import type { State } from './format.js';
import { errorLines, occurrenceLines } from './output.js';
import { driverOfBatch } from './plan.js';
import { addStats, errorsOf, findingsOf } from './summary.js';

/**
 * XML has no way to write most control characters or half a surrogate pair. And xmlbuilder2 passes on what looks like
 * an entity, so a user's "&lt;" would be read back as "<" unless its "&" is written out here.
 */
function asText(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]|[\p{Cs}\ufffe\uffff]/gu, '\ufffd').replaceAll('&', '&amp;');
}

export function formatJunit(state: State, dir: string): string {
  const drivers = new Set(state.shards.flatMap(({ plan }) => plan.drivers.map(({ name }) => name)));
  const root = create({ version: '1.0', encoding: 'UTF-8' }).ele('testsuites', { name: 'mirrorlab soak' });
  const totals = { tests: 0, failures: 0, errors: 0 };
  for (const driver of drivers) {
    const [findings, errors] = [findingsOf(state, dir, driver), errorsOf(state, driver)];
    const counts = { tests: findings.length + errors.length || 1, failures: findings.length, errors: errors.length };
    for (const key of ['tests', 'failures', 'errors'] as const) totals[key] += counts[key];
    const classname = asText(driver);
    const suite = root.ele('testsuite', { name: classname, ...counts });
    for (const finding of findings) {
      suite
        .ele('testcase', { classname, name: asText(headline(finding)) })
        .ele('failure', { type: finding.kind, message: asText(finding.title) })
        .txt(asText([...formatFinding(finding), ...occurrenceLines(finding)].join('\n')));
    }
    for (const error of errors) {
      suite
        .ele('testcase', { classname, name: asText(`error: ${error.title}`) })
        .ele('error', { message: asText(error.title) })
        .txt(asText(errorLines(error).join('\n')));
    }
    if (findings.length + errors.length > 0) continue;
    const test = suite.ele('testcase', { classname, name: 'no findings' });
    if (!hasRun(state, driver)) test.ele('skipped', { message: 'no batch of this driver has run' });
  }
  root.att({ ...totals, time: addStats(state.shards.map(({ stats }) => stats)).seconds });
  return `${root.end({ prettyPrint: true })}\n`;
}

function hasRun({ shards }: State, driver: string): boolean {
  return shards.some(({ plan, next, ahead }) =>
    [...Array(Math.min(next, 2 * plan.drivers.length)).keys(), ...ahead].some(
      (index) => plan.drivers[driverOfBatch(plan, index)].name === driver,
    ),
  );
}
