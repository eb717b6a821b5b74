// What the C does when it is run is in e2e/export-c.test.js.
import { noticedAt } from '../dist/runner/io/sites.js';
import { lstatSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { beforeAll, describe, expect, test } from 'vitest';
import { exportC } from '../dist/runner/export/c.js';
import { writeOutput } from '../dist/runner/io/files.js';
import { exportPerfetto } from '../dist/runner/export/perfetto.js';
import { assignTracks, findSpans } from '../dist/runner/export/timeline.js';
import { parsePrograms } from '../dist/runner/program/parse.js';
import { cli, scratch } from './helpers.js';
import { HOSTILE, record, sharedScratch, traceOf } from './report-helpers.js';

const folder = sharedScratch();
const found = join(folder, 'found.replay.json');
let report;

beforeAll(async () => {
  report = await record(found, 'bug:finish-without-wait', 'mmap 0 1 rw private\nuffd 0 1\ndev0 write-unlockable 0 1 7');
});

const toC = (text) => exportC(parsePrograms(text, 'p.hmm'));

describe('spans', () => {
  const brief = (events) => findSpans(events).map(({ kind, actor, start, end }) => `${actor} ${kind} ${start}-${end}`);

  test('a release ends the hold of that actor on that instance, in whatever order', () => {
    const events = traceOf(
      ['a', 'acquired', 'lock', 1],
      ['b', 'acquired', 'lock', 1],
      ['a', 'acquired', 'lock', 2],
      ['a', 'released', 'lock', 1],
      ['a', 'released', 'lock', 2],
    );
    expect(brief(events)).toEqual(['a hold 0-3', 'b hold 1-5', 'a hold 2-4']);
  });

  test('invalidations and their passes nest', () => {
    const kinds = 'invalidate-start pass-one pass-done pass-two invalidate-start invalidate-end pass-done wait resume';
    expect(brief(traceOf(...kinds.split(' ').map((kind) => ['a', kind])))).toEqual([
      'a invalidation 0-9',
      'a pass-one 1-2',
      'a pass-two 3-6',
      'a invalidation 4-5',
      'a wait 7-8',
    ]);
  });

  test('in a full ring, a release with no acquisition was held from the start', () => {
    const [filler, release] = traceOf(['a', 'access'], ['a', 'released', 'lock', 1]);
    expect(
      brief(
        Array(1 << 18)
          .fill(filler)
          .with(5, release),
      ),
    ).toEqual(['a hold -1-5']);
  });

  test('spans share a track only if they do not meet, and no track is wasted', () => {
    const intervals = fc.array(fc.tuple(fc.nat(30), fc.nat(10)), { minLength: 1 });
    const property = fc.property(intervals, (pairs) => {
      const spans = pairs.map(([start, size]) => ({ start, end: start + size })).sort((a, b) => a.start - b.start);
      const tracks = assignTracks(spans, () => '');
      const inUse = spans.map((at) => tracks.filter((_, i) => spans[i].start <= at.start && at.start <= spans[i].end));
      for (const used of inUse) expect(new Set(used).size).toBe(used.length);
      expect(Math.max(...tracks) + 1).toBe(Math.max(...inUse.map((used) => used.length)));
    });
    fc.assert(property, { seed: 1 });
  });
});

describe('perfetto', () => {
  test('has every event, the bars and the marks, with no two slices meeting on a thread', async () => {
    const { code, stdout, stderr } = await cli(['export', found, '--format', 'perfetto']);
    expect([code, stderr]).toEqual([0, '']);
    const { traceEvents, otherData } = JSON.parse(stdout);
    expect(otherData).toMatchObject({ exact: true, digest: report.digest });

    const named = (name) => traceEvents.filter((event) => event.ph === 'M' && event.name === name);
    const actors = new Map(named('process_name').map(({ pid, args }) => [pid, args.name]));
    const threads = new Map(named('thread_name').map(({ tid, args }) => [tid, args.name]));
    const slices = traceEvents.filter(({ ph }) => ph === 'X');
    const steps = slices.filter(({ tid }) => threads.get(tid) === 'steps');
    expect(steps.map(({ pid, name, args }) => [actors.get(pid), name, args.site])).toEqual(
      report.trace.map(({ actor, kind, text, site }) => [
        actor,
        text,
        kind === 'finding' ? noticedAt(report.findings[0]) : site,
      ]),
    );
    const bars = new Set(slices.filter(({ tid }) => threads.get(tid) !== 'steps').map(({ cat }) => cat));
    expect([...bars].sort()).toEqual(['hold', 'invalidation', 'operation', 'pass-one', 'pass-two', 'wait']);
    const marks = traceEvents.filter(({ ph }) => ph === 'i').map(({ name }) => name);
    expect(marks).toContain('the fault on page 0 dropped mmap_lock');
    expect(marks.at(-1)).toBe(`stale-mapping: ${report.findings[0].title}`);

    const busyUntil = new Map();
    for (const { tid, ts, dur } of slices) {
      expect(ts).toBeGreaterThanOrEqual(busyUntil.get(tid) ?? 0);
      busyUntil.set(tid, ts + dur);
    }
    expect(Math.max(...busyUntil.values())).toBe(report.trace.length);
  });

  test("keeps users' text", () => {
    const { traceEvents } = JSON.parse(
      exportPerfetto({ ...report, trace: traceOf([HOSTILE, 'acquired', HOSTILE, 1]) }),
    );
    expect(traceEvents[0].args.name).toBe(HOSTILE);
    expect(traceEvents.find(({ cat }) => cat === 'hold').name).toBe(HOSTILE);
  });
});

describe('C', () => {
  test.each([
    ['pin 0 1', 'is left out; test_hmm does not pin'],
    ['reclaim 4', 'is left out'],
    ['dev0 add 0 1 1', 'is left out; test_hmm has no device atomics'],
    ['dev2 read 0 1', 'is left out; test_hmm has two devices'],
    ['mmap 0 1 rw io', 'is left out'],
    ['munmap 0 17179869184', 'is left out; the C program itself'],
    ['mremap 0 1 -8589934592', 'is left out; the C program itself'],
    ['dev1 write-unlockable 0 1 5', 'runs as a plain write'],
  ])('names "%s" as having no counterpart', (line, why) => {
    const { text, gaps } = toC(`mmap 0 1 rw private\n\n${line}\ndev0 read-unlockable 0 1`);
    expect(gaps).toEqual([expect.stringContaining(`p.hmm:3: "${line}" ${why}`)]);
    expect(text).toContain(`.no_counterpart = "\\"${line}\\" ${why}`);
  });

  test("a program's name changes nothing outside its own string", () => {
    const withoutStrings = (name) => toC(`program ${name}\nread 0 1`).text.replace(/"(?:[^"\\\n]|\\.)*"/g, '""');
    expect(withoutStrings(HOSTILE)).toBe(withoutStrings('plain'));
    expect(toC(`program ${HOSTILE}\nread 0 1`).text).not.toMatch(/\?\?|[^\t\n -~]/);
  });

  test('a replay file gives its program, and the gaps go to stderr', async () => {
    const out = join(scratch(), 'new', 'check.c');
    const { code, stdout, stderr } = await cli(['export', found, '--format', 'c', '--out', out]);
    expect([code, stdout]).toEqual([0, '']);
    expect(stderr).toMatch(/^1 operation has no counterpart.*\n.*"dev0 write-unlockable 0 1 7"/);
    expect(readFileSync(out, 'utf8')).toContain('{ .text = "uffd 0 1", .action = UFFD, .count = 1 }');
  });
});

describe('bad input', () => {
  test.each([
    ['c', 'mmap 0 1 rw privat', /in\.txt:1: KIND cannot be/],
    ['c', '{"format": "mirrorlab-replay", "ver', /cut short/],
    ['perfetto', 'read 0 1', /needs a replay file/],
    ['pdf', 'read 0 1', /c, perfetto/],
  ])('--format %s of %s', async (format, text, message) => {
    const file = join(scratch(), 'in.txt');
    writeFileSync(file, text);
    const result = await cli(['export', file, '--format', format]);
    expect(result).toMatchObject({ code: 2, stdout: '', stderr: expect.stringMatching(message) });
  });

  test('the output never replaces the input, a folder or a link', () => {
    const dir = scratch();
    const [input, link] = [join(dir, 'input'), join(dir, 'link')];
    writeFileSync(input, 'mine');
    symlinkSync(input, link);
    expect(() => writeOutput(link, 'new', input)).toThrow('this is the input');
    expect(() => writeOutput(dir, 'new', input)).toThrow('this is a folder');
    expect(readFileSync(input, 'utf8')).toBe('mine');
    writeOutput(link, 'new', found);
    expect([lstatSync(link).isSymbolicLink(), readFileSync(input, 'utf8')]).toEqual([true, 'new']);
  });
});
