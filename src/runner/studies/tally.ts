import { build, type Histogram } from 'hdr-histogram-js';
import type { TrialResult } from '../../workers/trials/trial.js';

const NANOSECONDS = 1000;

/** The sum of the trials that make one repeat of one row. */
export class Tally {
  seconds = 0;
  trials = 0;
  /** The machine's counters and the workload's counts. */
  private readonly counts = new Map<string, number>();
  private readonly threadCounts = new Map<string, number[]>();
  private readonly histograms = new Map<string, Histogram>();

  add({ seconds, counters, notes }: TrialResult): void {
    this.seconds += seconds;
    this.trials++;
    for (const [name, count] of [counters, ...notes.map(({ counts = {} }) => counts)].flatMap(Object.entries<number>))
      this.counts.set(name, this.count(name) + count);
    notes.forEach(({ counts = {}, times = {} }, thread) => {
      for (const [name, count] of Object.entries(counts)) {
        const each = this.threadCounts.get(name) ?? [];
        each[thread] = (each[thread] ?? 0) + count;
        this.threadCounts.set(name, each);
      }
      for (const [name, microseconds] of Object.entries(times)) {
        const histogram = this.histograms.get(name) ?? build();
        for (const time of microseconds) histogram.recordValue(Math.round(time * NANOSECONDS));
        this.histograms.set(name, histogram);
      }
    });
  }

  /** For the name of some times, how many were taken. */
  count(name: string): number {
    return this.histograms.get(name)?.totalCount ?? this.counts.get(name) ?? 0;
  }

  perSecond(name: string): number {
    return this.count(name) / this.seconds;
  }

  /** How many of one thing for each of another. */
  per(name: string, other: string): number {
    return this.count(name) / this.count(other);
  }

  byThread(name: string): number[] {
    return this.threadCounts.get(name) ?? [];
  }

  /** Microseconds, or NaN if no time was taken. */
  percentile(name: string, percent: number): number {
    const histogram = this.histograms.get(name);
    return histogram?.totalCount ? histogram.getValueAtPercentile(percent) / NANOSECONDS : NaN;
  }
}
