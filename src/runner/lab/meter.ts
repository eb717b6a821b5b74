// The result that every command gives. Its keys are a released interface.
import type { Finding } from '../../shared/base/finding.js';
import { COUNTER_NAMES, Path, PATH_NAMES } from '../../shared/base/path-names.js';
import type { Coverage } from '../coverage/counts.js';
import type { Lab } from './lab.js';

export interface Stats {
  seconds: number;
  ops: number;
  threads: number;
  schedules: number;
  lockDrops: number;
  seqRetries: number;
  secondPasses: number;
  uffdFaults: number;
}

export interface Report {
  ok: boolean;
  seed: number;
  driver: string;
  findings: Finding[];
  /** What went untested, where that keeps the result from being a pass. `ok` is then false. */
  untested?: string[];
  stats: Stats;
  /** How often each path of the simulator was reached; 0 for those that never were. */
  paths: Record<string, number>;
  /** What of the driver's own code has run. Given by hunt, stress and soak. */
  coverage?: Coverage;
}

/** Measures what a lab or a crew does from now on. */
export class Meter {
  private readonly start = performance.now();
  private readonly before: number[];

  constructor(private readonly lab: Pick<Lab, 'counters' | 'driver' | 'threads'>) {
    this.before = lab.counters();
  }

  get seconds(): number {
    return Math.round(performance.now() - this.start) / 1000;
  }

  counters(): number[] {
    return this.lab.counters().map((count, i) => count - this.before[i]);
  }

  report(seed: number, findings: Finding[] = []): Report {
    const counts = this.counters();
    return {
      ok: findings.length === 0,
      seed,
      driver: this.lab.driver,
      findings,
      stats: {
        seconds: this.seconds,
        ops: counts[Path.ops],
        threads: this.lab.threads,
        schedules: counts[Path.schedules],
        lockDrops: counts[Path.lockDrop],
        seqRetries: counts[Path.seqRetry],
        secondPasses: counts[Path.secondPass],
        uffdFaults: counts[Path.uffdFault],
      },
      paths: Object.fromEntries(PATH_NAMES.map((name) => [name, counts[COUNTER_NAMES.indexOf(name)]])),
    };
  }
}

const PROGRESS_MS = 200;

/** Calls `onProgress` with the figures so far for as long as `work` takes. */
export async function watching<T>(
  meter: Meter,
  onProgress: ((stats: Stats) => void) | undefined,
  work: Promise<T>,
): Promise<T> {
  const timer = onProgress && setInterval(() => onProgress(meter.report(0).stats), PROGRESS_MS);
  try {
    return await work;
  } finally {
    clearInterval(timer);
  }
}
