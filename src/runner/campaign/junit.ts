// JUnit XML: a suite for each driver, and a case for each finding.
import { create } from 'xmlbuilder2';
import { formatFinding, headline } from '../output/finding.js';
import { driversIn, gapsOf } from './coverage.js';
import type { State } from './format.js';
import { keyOfBug } from './origin.js';
import { errorLines, occurrenceLines } from './output.js';
import { addStats, errorsOf, findingsOf } from './summary.js';

/**
 * XML has no way to write most control characters or half a surrogate pair. And xmlbuilder2 passes on what looks like
 * an entity, so a user's "&lt;" would be read back as "<" unless its "&" is written out here.
 */
function asText(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]|[\p{Cs}\ufffe\uffff]/gu, '\ufffd').replaceAll('&', '&amp;');
}

/** Jenkins takes all up to the last dot for a Java package, and would call ./my-driver.ts "ts". */
function classOf(driver: string): string {
  return asText(driver.replace(/^\.\//, '').replaceAll('.', '_'));
}

/** A finding that came when its list was full may be any driver's. */
function hasUnlisted({ shards }: State, driver: string): boolean {
  return driversIn(shards.filter(({ unlisted }) => unlisted > 0)).includes(driver);
}

export function formatJunit(state: State, dir: string): string {
  const gaps = new Map(gapsOf(state.shards).map(({ subject, why }) => [subject, why]));
  const drivers = new Set([...driversIn(state.shards), ...gaps.keys()]);
  const root = create({ version: '1.0', encoding: 'UTF-8' }).ele('testsuites', { name: 'mirrorlab soak' });
  const totals = { tests: 0, failures: 0, errors: 0 };
  for (const driver of drivers) {
    const [findings, errors] = [findingsOf(state, dir, driver), errorsOf(state, driver)];
    const listed = findings.length + errors.length;
    const doubt = gaps.get(driver) ?? (hasUnlisted(state, driver) && 'there were too many titles to list them all');
    const counts = { tests: listed || 1, failures: findings.length, errors: listed ? errors.length : doubt ? 1 : 0 };
    for (const key of ['tests', 'failures', 'errors'] as const) totals[key] += counts[key];
    const classname = classOf(driver);
    const suite = root.ele('testsuite', { name: asText(driver), ...counts });
    for (const finding of findings) {
      // CI servers know a case by its name.
      const isTwin = findings.find(({ title }) => title === finding.title) !== finding;
      suite
        .ele('testcase', { classname, name: asText(keyOfBug(headline(finding), isTwin ? finding.origin : undefined)) })
        .ele('failure', { type: finding.kind, message: asText(finding.title) })
        .txt(asText([...formatFinding(finding), ...occurrenceLines(finding)].join('\n')));
    }
    for (const error of errors) {
      suite
        .ele('testcase', { classname, name: asText(`error: ${error.title}`) })
        .ele('error', { message: asText(error.title) })
        .txt(asText(errorLines(error).join('\n')));
    }
    if (listed > 0) continue;
    const test = suite.ele('testcase', { classname, name: 'no findings' });
    // Not "skipped", which CI servers show as a pass.
    if (doubt) test.ele('error', { type: 'no verdict', message: doubt });
  }
  root.att({ ...totals, time: addStats(state.shards.map(({ stats }) => stats)).seconds });
  return `${root.end({ prettyPrint: true })}\n`;
}
