// A worker: takes batches from the queue, one for each job at a time, and runs them on its own drivers.
import { setTimeout as sleep } from 'node:timers/promises';
import { Executor } from '../campaign/executor.js';
import { describeMismatch } from '../campaign/format.js';
import { buildVersion, identifyAll, type LocalDriver } from '../campaign/identity.js';
import type { Batch } from '../campaign/plan.js';
import type { BatchResult } from '../campaign/result.js';
import { InputError } from '../io/errors.js';
import { quote } from '../io/suggest.js';
import { NO_ACCESS, unlessUntested } from '../lab/untested.js';
import { assertCOptionsUsed, type COptions } from '../options/c-options.js';
import { isCDriver, isDriverPath, isUsersDriver } from '../options/drivers.js';
import { jobsOf, type JobsOptions } from '../options/jobs.js';
import { durationOf, givenSettings } from '../options/options.js';
import { connect, type Connection, within } from './connection.js';
import { type Order, orderSchema, QUEUE_NAME, REFUSED, versionSchema, withoutRepeats } from './order.js';

export interface WorkOptions extends COptions, JobsOptions {
  queue: string;
  /** All that it may run. The default is the built-in drivers. */
  drivers?: string[];
  /** The default is no limit. */
  duration?: string | number;
  signal?: AbortSignal;
  onProgress?: (report: WorkReport) => void;
  onNotice: (text: string) => void;
}

export interface WorkReport {
  ok: boolean;
  batches: number;
  refused: number;
  /** Those of `batches` that ended without a verdict. */
  errors: number;
  untested?: string[];
}

/** A dead worker's batch goes to another when its lock runs out. */
const LOCKING = { lockDuration: 6000, stalledInterval: 1000, runRetryDelay: 1000 };
/** Without a pause, a worker that refuses everything would take every batch from those that are busy. */
const REFUSAL_MS = 1000;
const CLOSE_MS = 2000;

/** The name from the queue is only ever compared, or looked up among the built-in drivers. */
async function chooseDriver(wanted: Order['driver'], options: WorkOptions): Promise<LocalDriver> {
  const isFile = isDriverPath(wanted.name);
  const names = options.drivers ?? (isUsersDriver(wanted.name) ? [] : [wanted.name]);
  const candidates = (await identifyAll(names, options)).filter(({ name }) =>
    isFile ? isDriverPath(name) : name === wanted.name,
  );
  const driver = candidates.find(({ hash }) => hash === wanted.hash);
  if (driver) return driver;
  const hint = isCDriver(wanted.name) ? "; it needs the soak's sources, flags and headers" : '';
  throw new InputError(
    candidates.length > 0
      ? `the batch's driver ${quote(wanted.name)} differs from the worker's ${candidates.map(({ name }) => name).join(', ')}${hint}`
      : `the batch is for the driver ${quote(wanted.name)}, and the worker has no such --driver`,
  );
}

/** Throws an InputError that says why not. */
async function accept(data: unknown, version: string, options: WorkOptions): Promise<[LocalDriver, Batch]> {
  const theirs = versionSchema.safeParse(data).data?.version;
  if (theirs !== undefined && theirs !== version)
    throw new InputError(`the batch is for mirrorlab version ${quote(theirs)}, and the worker has ${quote(version)}`);
  const { data: order, error } = orderSchema.safeParse(data);
  if (error) throw new InputError(`the batch cannot be read (${describeMismatch(error)})`);
  givenSettings(order.batch.machine);
  return [await chooseDriver(order.driver, options), order.batch];
}

async function serve(
  connection: Connection,
  executor: Executor,
  end: number,
  options: WorkOptions,
): Promise<WorkReport> {
  const { signal, onProgress } = options;
  const notice = withoutRepeats(options.onNotice);
  const version = buildVersion();
  const report: WorkReport = { ok: true, batches: 0, refused: 0, errors: 0 };
  let tested = false;
  let refusal: string | undefined;

  async function runJob({ data }: { data: unknown }): Promise<BatchResult> {
    try {
      const result = await executor.run(...(await accept(data, version, options)));
      if (!result) throw new Error('the worker was stopped');
      report.batches++;
      tested ||= result.deviceAccesses > 0 || result.findings.length > 0 || result.skipped !== undefined;
      if (result.refused) {
        refusal ??= result.error;
      } else if (result.error !== undefined) {
        report.errors++;
        report.ok = false;
        notice(`A batch ended without a verdict: ${result.error}`);
      }
      return result;
    } catch (cause) {
      if (!(cause instanceof InputError)) throw cause;
      report.refused++;
      notice(`Refused: ${cause.message}`);
      await sleep(REFUSAL_MS);
      throw new Error(REFUSED + cause.message, { cause });
    } finally {
      onProgress?.(report);
    }
  }

  const worker = new connection.bullmq.Worker(QUEUE_NAME, runJob, {
    connection: connection.redis,
    concurrency: executor.jobs,
    ...LOCKING,
  });
  worker.on('error', (error) => {
    // Losing a job or its lock is harmless: the soak offers the batch again.
    if (!/\bjob\b/i.test(error.message))
      notice(`Waiting for Redis at ${connection.address}: ${connection.explain(error)}`);
  });
  while (refusal === undefined && !signal?.aborted && performance.now() < end) await sleep(100);
  const closing = worker.close();
  await executor.close();
  await within(CLOSE_MS, closing).catch(() => undefined);
  if (refusal !== undefined) throw new InputError(refusal);
  return unlessUntested(report, report.batches === 0 && 'this worker ran no batch', !tested && NO_ACCESS);
}

export async function work(options: WorkOptions): Promise<WorkReport> {
  const duration = options.duration === undefined ? Infinity : durationOf(options.duration);
  const executor = new Executor(jobsOf(options));
  assertCOptionsUsed(options, options.drivers ?? []);
  const drivers = await identifyAll(options.drivers ?? [], options);
  const connection = await connect(options.queue);
  try {
    for (const driver of drivers) await executor.check(driver, undefined);
    return await serve(connection, executor, performance.now() + duration, options);
  } finally {
    connection.close();
    await executor.close();
  }
}
