// Inputs for the tests of reports and exports.
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { withLab } from '../dist/runner/lab/lab.js';
import { machineFor } from '../dist/runner/program/machine.js';
import { bare, parsePrograms } from '../dist/runner/program/parse.js';
import { describeTurns, formatReplay } from '../dist/runner/replay/file.js';
import { replayIn } from '../dist/runner/replay/replay.js';
import { firstCatch } from '../dist/runner/search/search.js';
import { ROOT } from './helpers.js';

/** Would end a script, a comment, an attribute, a C string or a replacement pattern, if it were not kept as text. */
export const HOSTILE = `</script><!-- <img src=x onerror="document.title='ran'"> &amp; */ \\" ??/ %n%s $& é😀`;

export const RACE = 'mmap 0 1 rw private\nthread\ndev0 write 0 1 7\nthread\nmadvise 0 1 dontneed\njoin';

/** A folder for a whole test file. */
export function sharedScratch() {
  const folder = mkdtempSync(join(tmpdir(), 'mirrorlab-'));
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Writes a replay of the program's first finding, with no shrinking, and returns the report of replaying it. */
export function record(path, driver, text, options = {}) {
  const program = bare(parsePrograms(text, 'test.hmm')[0]);
  const machine = machineFor([program], options);
  return withLab({ driver }, async (lab) => {
    const search = { machine, strategy: 'portfolio', seed: 1, milliseconds: 100_000, schedules: 5000 };
    const { schedule } = (await firstCatch(lab, { ...search, programs: [program] })).caught;
    const { finding, events, digest } = await lab.run('replay', { program, machine, schedule });
    const recorded = {
      driver,
      finding: { kind: finding.kind, title: finding.title },
      settings: machine,
      program,
      turns: describeTurns(schedule, events),
      failures: schedule.failures,
      digest,
    };
    writeFileSync(path, formatReplay(recorded, path));
    return replayIn(lab, recorded, path);
  });
}

/** Events from rows of [actor, kind, object, instance]. */
export function traceOf(...rows) {
  return rows.map(([actor, kind, object, instance], step) => ({ step, actor, kind, text: kind, object, instance }));
}

/** A copy of the soak fixture in which every finding's title and rule holds `text`. */
export function soakWith(dir, text) {
  cpSync(join(ROOT, 'test/fixtures/soak-v1'), dir, { recursive: true });
  const path = join(dir, 'soak.json');
  const mark = (key, value) => (key === 'title' || key === 'rule' ? `${value} ${text}` : value);
  writeFileSync(path, JSON.stringify(JSON.parse(readFileSync(path, 'utf8')), mark));
  return dir;
}

export function studyWith(text) {
  const row = (x, median) => ({ series: text, x, values: { rate: { median, min: median * 0.9, max: median * 1.1 } } });
  const metrics = [{ key: 'rate', label: text, unit: '/s', chart: 'linear' }];
  return {
    format: 'mirrorlab-study',
    version: 1,
    ok: true,
    study: 'sample',
    question: text,
    seed: 1,
    repeats: 3,
    seconds: 1,
    host: { cpu: text, cores: 2, os: 'linux', node: '20', mirrorlab: '0.1.0' },
    latencies: { tlbLatency: 50 },
    warnings: [text],
    tables: [{ name: 'rates', title: text, variable: 'threads', metrics, rows: [row(1, 120), row(2, 230)] }],
    findings: [],
  };
}
