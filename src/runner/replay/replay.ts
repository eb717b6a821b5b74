import type { TraceEvent } from '../../shared/base/finding.js';
import type { Catch } from '../../workers/search/catch.js';
import type { TracedRun } from '../../workers/jobs/replay.js';
import { formatOps } from '../../workers/program/format.js';
import type { Run } from '../../workers/program/lessons.js';
import { countActors, countOps } from '../../workers/program/vocabulary.js';
import { readableFinding, withReadableSite } from '../io/sites.js';
import { plural } from '../io/text.js';
import { hangFinding, type Lab, withLab } from '../lab/lab.js';
import { Meter, type Report } from '../lab/meter.js';
import type { TracedLine } from '../lab/printer.js';
import { noneReached, unlessUntested } from '../lab/untested.js';
import { type CommonOptions, linuxOf, seedOf } from '../options/options.js';
import { firstCatch } from '../search/search.js';
import { describeTurns, readReplay, type Replay, scheduleOf, type Turn } from './file.js';
import { subjectOf } from './subject.js';

/** Each of `source`, `cflags` and `headers` that is given takes the place of the file's own. */
export interface ReplayOptions extends Pick<
  CommonOptions,
  'seed' | 'signal' | 'linux' | 'source' | 'cflags' | 'headers'
> {
  /** In place of the file's own: a fix, say. */
  driver?: string;
}

export interface ReplayReport extends Report {
  /** A hash of the whole event trace. */
  digest: string;
  /** Whether the run was the recorded one, step for step. */
  exact: boolean;
  /** If not, where it first differed. The program was then tried under other schedules. */
  divergence?: string;
  /** What the file says was found. */
  recorded: Replay['finding'];
  /** The kernel that was followed: the file's, unless another was asked for. */
  linux: string;
  /** For a cycle of lock orders between runs: the programs that ran before `program`. */
  earlier: string[][];
  program: string[];
  trace: TraceEvent[];
}

const RETRY = { schedules: 2000, milliseconds: 20_000 };
const KNOWN_BUG_HUNT = { schedules: 5000, milliseconds: Infinity };
/** A search that runs out of time before this many says too little about a fix. */
const FEWEST_SCHEDULES = 200;

function describeTurn(turn: Turn | undefined): string {
  return turn
    ? `${turn.actor || `slot ${turn.slot}`} taking ${turn.steps} steps${turn.until && `, up to "${turn.until}"`}`
    : 'nothing more';
}

/** A finding may end the run before the file's last turn. */
function followsTurns({ turns }: Replay, { schedule }: TracedRun): boolean {
  const last = schedule.turns.length - 1;
  return schedule.turns.every(
    ([slot, steps], i) => slot === turns[i]?.slot && (i === last ? steps <= turns[i].steps : steps === turns[i].steps),
  );
}

function findDivergence(recorded: Replay, run: TracedRun): string | undefined {
  const sameSteps = recorded.digest ? run.digest === recorded.digest : followsTurns(recorded, run);
  if (sameSteps && run.finding?.title === recorded.finding.title) return undefined;
  if (recorded.across && run.finding?.title !== recorded.finding.title)
    return 'its runs no longer take every order of the cycle';
  const turns = describeTurns(run.schedule, run.events);
  for (let i = 0; i < Math.max(turns.length, recorded.turns.length); i++) {
    const [was, is] = [describeTurn(recorded.turns[i]), describeTurn(turns[i])];
    if (was !== is) return `at turn ${i + 1} the file has ${was}, but this run has ${is}`;
  }
  return 'every turn ends where the file says, but the steps within them differ';
}

/** The run's events, with the remarks and what the driver printed among them. */
function traceOf({ events, retold, remarks, lost }: TracedRun, lines: TracedLine[]): TraceEvent[] {
  const placed = [
    ...events.map((event, i) => ({ event: { ...event, ...retold.get(i) }, at: lost + i })),
    ...[...remarks, ...lines]
      .map(({ after, ...event }) => ({ event, at: after - 0.5 }))
      .filter(({ at }) => at > lost - 1),
  ];
  return placed.sort((a, b) => a.at - b.at).map(({ event }) => withReadableSite(event));
}

/** A built-in bug is never mended, but may be rewritten so that it needs another program. */
async function findKnownBug(
  lab: Lab,
  machine: Run['machine'],
  title: string,
  seed: number,
): Promise<(Catch & Run) | undefined> {
  for (const wanted of [title, undefined]) {
    const { caught } = await firstCatch(lab, { ...KNOWN_BUG_HUNT, machine, strategy: 'portfolio', seed, wanted });
    if (caught) return { ...caught, machine };
  }
  return undefined;
}

export async function replayIn(
  lab: Lab,
  recorded: Replay,
  path: string,
  options: ReplayOptions = {},
): Promise<ReplayReport> {
  const { program, across, finding } = recorded;
  const seed = seedOf(options.seed ?? 0);
  const linux = linuxOf(
    (options.headers === undefined ? options : lab.withKernel(options)).linux ?? recorded.settings.linux,
  );
  const onKernel = (run: Run): Run => ({ ...run, machine: { ...run.machine, linux } });
  const earlier = across?.earlier.map(onKernel) ?? [];
  const last = onKernel({ program, machine: recorded.settings, schedule: scheduleOf(recorded) });
  const meter = new Meter(lab);
  let shown: Run & Pick<Replay, 'across'> = { ...last, across: across && { ...across, earlier } };
  const base = (): Pick<ReplayReport, 'recorded' | 'linux' | 'earlier' | 'program'> => ({
    recorded: finding,
    linux,
    earlier: shown.across?.earlier.map((run) => formatOps(run.program)) ?? [],
    program: formatOps(shown.program),
  });
  try {
    let run = await lab.run('replay', shown);
    let printed = lab.tracedLines();
    const divergence = findDivergence(recorded, run);
    if (run.finding?.title !== finding.title) {
      let caught = await lab.run('refind', { ...RETRY, runs: [...earlier, last], title: finding.title, seed });
      if (!caught && !run.finding && options.driver === undefined && recorded.driver.startsWith('bug:'))
        caught = await findKnownBug(lab, last.machine, finding.title, seed);
      if (caught && (!run.finding || caught.finding.title === finding.title)) {
        run = await lab.run('replay', (shown = caught));
        printed = lab.tracedLines();
      }
    }
    const report = meter.report(seed, run.finding && [{ ...readableFinding(run.finding), replay: path }]);
    report.stats.ops = countOps(shown.program);
    const { schedules } = report.stats;
    const cutShort = schedules < (options.signal?.aborted ? RETRY.schedules : FEWEST_SCHEDULES);
    const gap = cutShort && `the search for the finding was cut short after ${plural(schedules, 'schedule')}`;
    return {
      // Declining what the program asks may be the very fix.
      ...unlessUntested(report, gap, noneReached(meter)),
      digest: run.digest,
      exact: !divergence,
      divergence,
      ...base(),
      trace: traceOf(run, printed),
    };
  } catch (error) {
    return {
      ...meter.report(seed, [hangFinding(error)]),
      digest: '',
      exact: false,
      divergence: 'the run hung',
      ...base(),
      trace: [],
    };
  }
}

/** Runs a replay file again, step for step. `announce` is told before anything that only it names is run. */
export async function replay(
  path: string,
  options: ReplayOptions = {},
  announce?: (lines: string[]) => void,
): Promise<ReplayReport> {
  const recorded = readReplay(path);
  const lab = {
    ...(await subjectOf(recorded, path, options, announce)),
    signal: options.signal,
    threads: countActors([recorded.program]),
  };
  return withLab(lab, (opened) => replayIn(opened, recorded, path, options));
}
