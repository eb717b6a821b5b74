import type { TraceEvent } from '../../shared/base/finding.js';
import type { TracedRun } from '../../workers/jobs/replay.js';
import { formatOps } from '../../workers/program/format.js';
import { countActors, countOps } from '../../workers/program/vocabulary.js';
import { readableFinding, withReadableSite } from '../io/sites.js';
import { hangFinding, type Lab, withLab } from '../lab/lab.js';
import { Meter, type Report } from '../lab/meter.js';
import { type CommonOptions, seedOf } from '../options/options.js';
import { describeTurns, readReplay, type Replay, scheduleOf, type Turn } from './file.js';

export interface ReplayOptions extends Pick<CommonOptions, 'seed' | 'signal'> {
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
  program: string[];
  trace: TraceEvent[];
}

const RETRY = { schedules: 2000, milliseconds: 5000 };

function describeTurn(turn: Turn | undefined): string {
  return turn
    ? `${turn.actor || `slot ${turn.slot}`} taking ${turn.steps} steps${turn.until && `, up to "${turn.until}"`}`
    : 'nothing more';
}

function findDivergence(recorded: Replay, run: TracedRun): string | undefined {
  if (run.digest === recorded.digest && run.finding?.title === recorded.finding.title) return undefined;
  const turns = describeTurns(run.schedule, run.events);
  for (let i = 0; i < Math.max(turns.length, recorded.turns.length); i++) {
    const [was, is] = [describeTurn(recorded.turns[i]), describeTurn(turns[i])];
    if (was !== is) return `at turn ${i + 1} the file has ${was}, but this run has ${is}`;
  }
  return 'every turn ends where the file says, but the steps within them differ';
}

export async function replayIn(
  lab: Lab,
  recorded: Replay,
  path: string,
  options: ReplayOptions = {},
): Promise<ReplayReport> {
  const { program, settings: machine } = recorded;
  const seed = seedOf(options.seed ?? 0);
  const meter = new Meter(lab);
  const base = { recorded: recorded.finding, program: formatOps(program) };
  try {
    let run = await lab.run('replay', { program, machine, schedule: scheduleOf(recorded) });
    const divergence = findDivergence(recorded, run);
    if (!run.finding) {
      const { caught } = await lab.run('hunt', { ...RETRY, machine, strategy: 'portfolio', seed, programs: [program] });
      if (caught) run = await lab.run('replay', { program, machine, schedule: caught.schedule });
    }
    const report = meter.report(seed, run.finding && [{ ...readableFinding(run.finding), replay: path }]);
    report.stats.ops = countOps(program);
    return {
      ...report,
      digest: run.digest,
      exact: !divergence,
      divergence,
      ...base,
      trace: run.events.map(withReadableSite),
    };
  } catch (error) {
    return {
      ...meter.report(seed, [hangFinding(error)]),
      digest: '',
      exact: false,
      divergence: 'the run hung',
      ...base,
      trace: [],
    };
  }
}

/** Runs a replay file again, step for step. A file that names a driver by path runs that file's code. */
export async function replay(path: string, options: ReplayOptions = {}): Promise<ReplayReport> {
  const recorded = readReplay(path);
  const lab = {
    driver: options.driver ?? recorded.driver,
    signal: options.signal,
    threads: countActors([recorded.program]),
  };
  return withLab(lab, (opened) => replayIn(opened, recorded, path, options));
}
