// A machine and the threads that run it. The main thread only sends jobs and watches; it never blocks.
import { Piscina } from 'piscina';
import { sumCounters } from '../../shared/base/counters.js';
import type { Finding } from '../../shared/base/finding.js';
import { Control, Limit } from '../../shared/base/layout.js';
import type { LinuxVersion } from '../../shared/base/linux.js';
import type { Printed } from '../../shared/base/printed.js';
import type { Jobs } from '../../workers/jobs/index.js';
import { BAD_DRIVER, type DriverSource, type PoolData, type Task } from '../../workers/loader/protocol.js';
import { type CountedSource, ProbeReader } from '../coverage/counts.js';
import { builtInFiles, type OwnFile, usersFiles } from '../coverage/files.js';
import { DriverRefused } from '../io/errors.js';
import { readableFinding, readableSite } from '../io/sites.js';
import { assertCOptionsUsed, type CInputs, cInputsOf, type COptions } from '../options/c-options.js';
import { DEFAULT_DRIVER, resolveDriver } from '../options/drivers.js';
import { checkDriverOptions, type CommonOptions } from '../options/options.js';
import { copyC, loadC, type LoadedC, planDriver } from './c-driver.js';
import { tuneCompiler, type Tuning, TUNINGS } from './compiler.js';
import { Printer, type TracedLine } from './printer.js';
import { reserveArena, ThreadGate } from './room.js';
import { TICK_MS, Watchdog } from './watchdog.js';
import { driverStackOf } from './whereabouts.js';

/** A run that will never end. The lab that it happened in is closed. */
export class Hang extends Error {
  constructor(readonly finding: Finding) {
    super(finding.title);
  }
}

export interface LabOptions extends Pick<CommonOptions, 'driver' | 'driverOptions' | 'signal' | keyof COptions> {
  /** The URL of a module of scenarios. */
  scenarios?: string;
  /** Threads to start at once. More start when a run needs them. */
  threads?: number;
  /** Says nothing of what a C driver's build lacks. */
  quiet?: boolean;
  /** Loads the build of the machine that exhaustive search needs. */
  watched?: boolean;
  /** It will run for minutes, so the best code is worth its compiling. */
  isLong?: boolean;
  /** Its memory counts for more than the best code, of which each thread would keep a copy. */
  isSmall?: boolean;
  /** Its load mostly leaves a core to the compiler. */
  sparesCore?: boolean;
  /** Its leading thread will do most of the work, on long programs. */
  isLone?: boolean;
  /** Takes what the driver prints, in place of stderr. */
  output?: (lines: string) => Promise<unknown>;
  /** Runs its scenarios in virtual time. */
  virtual?: boolean;
}

/** Short-lived garbage is all that actors make, and a small nursery keeps many threads cheap. */
const YOUNG_GENERATION_MB = { usual: 3, lone: 24 };
/** By default V8 reserves hundreds of megabytes for each thread's code, which `ulimit -v` counts. */
const CODE_RANGE_MB = 32;

type Modules = Parameters<typeof usersFiles>[0];

async function readModules({ foreign, url }: DriverSource): Promise<Modules | undefined> {
  return foreign ? (await import('../user-driver/modules.js')).readModules(url) : undefined;
}

function tuningFor({ isLong, isSmall, watched, scenarios, sparesCore, threads = 1 }: LabOptions): Tuning {
  if (isSmall) return TUNINGS.crowded;
  if (isLong || watched || scenarios) return TUNINGS.none;
  return threads === 1 ? TUNINGS.lone : sparesCore ? TUNINGS.roomy : TUNINGS.crowded;
}

export class Lab {
  readonly driver: string;
  /** How a C driver is built, and the release and kernel of its headers. */
  readonly c?: CInputs & { release: string; linux: LinuxVersion };
  private readonly source: DriverSource;
  private readonly modules: Promise<Modules | undefined>;
  private readonly built: Promise<LoadedC | undefined>;
  private readonly arena: SharedArrayBuffer;
  private readonly i32: Int32Array;
  private readonly printer: Printer;
  private readonly gate: ThreadGate;
  private readonly id = Math.random().toString(36).slice(2);
  private readonly pool: Promise<Piscina>;
  private readonly endTuning: () => void;
  private readonly interrupt = (): void => void Atomics.store(this.i32, Control.interrupted, 1);
  /** Slot 0 is the leading thread's. */
  private slots = 1;
  private ownFiles: (() => OwnFile[]) | undefined;
  private probes: ProbeReader | undefined;
  closed = false;
  private checked = false;
  private failure: unknown;
  private rejectJob: ((error: unknown) => void) | undefined;

  /** With a `model`, it runs the text of the driver that that one read, whatever has become of the files. */
  constructor(
    readonly options: LabOptions = {},
    model?: Lab,
  ) {
    this.driver = options.driver ?? DEFAULT_DRIVER;
    this.source = model?.source ?? resolveDriver(this.driver);
    assertCOptionsUsed(options, [this.driver]);
    const plan = model ? undefined : planDriver(this.driver, options);
    this.c = model?.c ?? (plan && { ...cInputsOf(options), release: plan.headers.release, linux: plan.linux });
    this.arena = reserveArena(options.threads ?? 1);
    this.i32 = new Int32Array(this.arena);
    this.printer = new Printer(this.i32, options.output);
    this.gate = new ThreadGate(this.i32, () => this.closed);
    const copied = model?.built.then((c) => c && copyC(c, options.threads));
    this.built = copied ?? (plan ? loadC(this.driver, plan, options) : Promise.resolve(undefined));
    this.modules = model?.modules ?? readModules(this.source);
    this.pool = this.openPool(this.source);
    this.pool.catch((error: unknown) => this.fail(error));
    this.endTuning = tuneCompiler(tuningFor(options));
    if (options.signal?.aborted) this.interrupt();
    options.signal?.addEventListener('abort', this.interrupt);
    void this.supplyThreads();
  }

  /** How many threads have run actors. */
  get threads(): number {
    return Math.max(1, Atomics.load(this.i32, Control.threadsWanted));
  }

  /** The options, following the kernel of a C driver's headers unless they name one. */
  withKernel<Options extends Pick<CommonOptions, 'linux'>>(options: Options): Options {
    return { ...options, linux: options.linux ?? this.c?.linux };
  }

  /** Waits for a C driver's build, so that the compiler's time counts in no figure or limit. */
  async whenBuilt(): Promise<void> {
    await this.built;
  }

  /** Other machines have a use for the cores that its waiting threads would spin on. */
  stopSpinning(): void {
    Atomics.store(this.i32, Control.crowded, 1);
  }

  /** Linux's ids of the threads that have loaded. */
  hostThreads(): number[] {
    const end = Control.hostThreads + Atomics.load(this.i32, Control.threadsLoaded);
    return this.closed ? [] : [...this.i32.subarray(Control.hostThreads, end)].filter((id) => id > 0);
  }

  /** Totals since the lab opened, in the order of COUNTER_NAMES. May be read while a job runs. */
  counters(): number[] {
    return sumCounters(this.i32, new Float64Array(this.arena));
  }

  /** The runs through the driver's own code since the last call. The lab may be closed. */
  async takeCoverage(): Promise<CountedSource[]> {
    await this.pool;
    return (this.probes ??= new ProbeReader(this.i32, this.ownFiles?.() ?? [])).take();
  }

  /** What the driver printed in the last run, if that was traced. */
  tracedLines(): TracedLine[] {
    return this.printer.tracedLines();
  }

  /** One job at a time. Rejects with a Hang if a thread stops reaching scheduling points. */
  async run<Name extends keyof Jobs>(
    job: Name,
    ...[argument]: Parameters<Jobs[Name]>
  ): Promise<ReturnType<Jobs[Name]>> {
    if (!this.checked) {
      this.checked = true;
      if (Object.keys(this.options.driverOptions ?? {}).length > 0)
        checkDriverOptions(this.options.driverOptions, (await this.run('driverFacts')).options);
    }
    const watchdog = new Watchdog(this.i32);
    const timer = setInterval(() => {
      if (this.printer.isStalled(TICK_MS)) return;
      const hung = watchdog.tick();
      if (hung < 0) return;
      clearInterval(timer);
      this.describeHang(hung).then(
        (finding) => this.fail(new Hang(finding)),
        (error: unknown) => this.fail(error),
      );
    }, TICK_MS);
    const result = this.submit({ job, argument }).then((value) => this.printer.flush().then(() => value));
    this.startSlots(this.options.threads ?? 1);
    try {
      return (await new Promise<unknown>((resolve, reject) => {
        this.rejectJob = reject;
        if (this.failure) this.fail(this.failure);
        result.then(resolve, reject);
      })) as ReturnType<Jobs[Name]>;
    } catch (error) {
      await this.close();
      throw error;
    } finally {
      clearInterval(timer);
      watchdog.stop();
    }
  }

  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    this.options.signal?.removeEventListener('abort', this.interrupt);
    Atomics.notify(this.i32, Control.threadsWanted);
    Atomics.notify(this.i32, Control.threadsLoaded);
    this.endTuning();
    await (await this.pool.catch(() => undefined))?.destroy();
    await this.printer.finish();
  }

  private async openPool(driver: DriverSource): Promise<Piscina> {
    const modules = await this.modules;
    const c = await this.built;
    this.ownFiles = () => c?.files ?? (modules ? usersFiles(modules) : builtInFiles(driver));
    const { scenarios, watched } = this.options;
    const workerData: PoolData = {
      mirrorlabArena: this.arena,
      id: this.id,
      driver,
      modules,
      c: c?.shared,
      scenarios,
      virtual: this.options.virtual,
    };
    const pool = new Piscina({
      filename: new URL('../../workers/entry.js', import.meta.url).href,
      workerData,
      // Actors wait on one another, so each needs a thread; one more is for looking at a hang.
      minThreads: 0,
      maxThreads: Limit.actors + 1,
      idleTimeout: Infinity,
      recordTiming: false,
      execArgv: watched ? ['--conditions=mirrorlab-watched'] : [],
      resourceLimits: {
        maxYoungGenerationSizeMb: YOUNG_GENERATION_MB[this.options.isLone ? 'lone' : 'usual'],
        codeRangeSizeMb: CODE_RANGE_MB,
      },
    });
    pool.on('message', (message: Printed) => this.printer.receive(message));
    pool.on('error', (error) => this.fail(error));
    await this.gate.admit();
    return pool;
  }

  /** A thread died or hung: the job in progress fails, and so does any later one. */
  private fail(error: unknown): void {
    this.failure ??= error;
    this.rejectJob?.(this.failure);
  }

  private async submit(task: Task): Promise<unknown> {
    const pool = await this.pool;
    if ('slot' in task) await this.gate.admit();
    // A destroyed pool would start a new thread.
    if (this.closed) throw new Error('the lab is closed');
    const result: unknown = await pool.run(task);
    if (typeof result === 'object' && result !== null && BAD_DRIVER in result)
      throw new DriverRefused(readableSite(result[BAD_DRIVER] as string));
    return result;
  }

  /** Starts threads together, rather than one by one as a run asks for them. Best called while a job runs. */
  startSlots(count: number): void {
    while (this.slots < count && !this.closed)
      this.submit({ slot: this.slots++ }).catch((error: unknown) => this.fail(error));
  }

  private async supplyThreads(): Promise<void> {
    while (!this.closed) {
      const wanted = Atomics.load(this.i32, Control.threadsWanted);
      this.startSlots(wanted);
      await Atomics.waitAsync(this.i32, Control.threadsWanted, wanted).value;
    }
  }

  private async describeHang(id: number): Promise<Finding> {
    const { actors, events } = (await this.submit({ job: 'inspect', argument: undefined })) as ReturnType<
      Jobs['inspect']
    >;
    const stack = await driverStackOf(this.id, id);
    const site = /file:\S*\d/.exec(stack[0] ?? '')?.[0];
    return readableFinding({
      kind: 'livelock',
      title: 'a thread runs on without reaching a scheduling point',
      rule: 'Driver code must not loop or block on anything outside the machine: no other actor can ever end that.',
      actor: actors.find((actor) => actor.id === id)?.name,
      site,
      stack,
      actors: actors.map(({ id: other, ...actor }) => ({ ...actor, site: other === id ? site : undefined })),
      events,
    });
  }
}

export async function withLab<T>(options: LabOptions, use: (lab: Lab) => Promise<T>): Promise<T> {
  const lab = new Lab(options);
  try {
    if (lab.c) await lab.whenBuilt();
    return await use(lab);
  } finally {
    await lab.close();
  }
}

/** Turns a hang into the finding that it is. A refusal ends the command, so it tells of the `earlier` findings. */
export function hangFinding(error: unknown, earlier: readonly Finding[] = []): Finding {
  if (error instanceof Hang) return readableFinding(error.finding);
  if (!(error instanceof DriverRefused) || earlier.length === 0) throw error;
  const lines = earlier.map(({ kind, title, replay }) => `  ${kind}: ${title}${replay ? ` (${replay})` : ''}`);
  throw new DriverRefused([error.message, 'Found before that:', ...new Set(lines)].join('\n'), { cause: error });
}
