// Hands a campaign's batches to workers. The folder alone says what is counted; Redis may forget or repeat anything.
// So each pass asks what became of every batch that is out, and offers again those that Redis no longer has.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Queue } from 'bullmq';
import type { Campaign } from '../campaign/campaign.js';
import { describeMismatch } from '../campaign/format.js';
import { buildVersion } from '../campaign/identity.js';
import { idOfPlan } from '../campaign/plan.js';
import { resultSchema } from '../campaign/result.js';
import { hashOf } from '../campaign/texts.js';
import { InputError } from '../io/errors.js';
import { type Connection, within } from './connection.js';
import { type Order, REFUSED, withoutRepeats } from './order.js';

export interface DispatchOptions {
  /** By performance.now(). */
  end: number;
  signal?: AbortSignal;
  onNotice: (text: string) => void;
}

const POLL_MS = 200;
const ANSWER_MS = 3000;
/** How long past its time a soak waits for the batches that are running. */
const DRAIN_MS = 5000;
const LONELY_MS = 15_000;
const MIN_WAITING = 4;
const MAX_OUT = 2048;
/** What a killed soak leaves in Redis waits this long for it. */
const KEEP = { age: 86_400 };

class Dispatcher {
  /** Why the campaign cannot go on, once a batch has said so. */
  refusal: string | undefined;
  private readonly version = buildVersion();
  /** The batches that are out, each with its job's state when last seen. */
  private readonly out = new Map<number, string>();

  constructor(
    private readonly campaign: Campaign,
    private readonly queue: Queue<Order, unknown>,
    private readonly onNotice: (text: string) => void,
  ) {}

  get running(): number {
    return [...this.out.values()].filter((state) => state === 'active').length;
  }

  /** Counts what is done. Only then does it leave Redis, so a kill in between loses nothing. */
  async collect(): Promise<void> {
    const finished = await this.forEach([...this.out.keys()], async (index, id) => {
      const state = await this.queue.getJobState(id);
      const job = state === 'completed' || state === 'failed' ? await this.queue.getJob(id) : undefined;
      return { index, state, job };
    });
    for (const { index, state, job } of finished) {
      if (job || state === 'unknown') this.out.delete(index);
      else this.out.set(index, state);
      if (job && state === 'completed') this.count(index, job.returnvalue);
      else if (job?.failedReason?.startsWith(REFUSED)) this.onNotice(`A worker ${job.failedReason.slice(0, 300)}`);
    }
    if (finished.some(({ state }) => state === 'completed')) this.campaign.commit();
    const done = finished.filter(({ job }) => job).map(({ index }) => index);
    await this.forEach(done, (_, id) => this.queue.remove(id));
  }

  /** Keeps as many waiting as are running, so the supply follows the size of the fleet. */
  async offer(): Promise<void> {
    const { running } = this;
    const wanted = Math.min(MAX_OUT, running + Math.max(MIN_WAITING, running));
    const fresh: number[] = [];
    for (const index of this.campaign.pending()) {
      if (this.out.size >= wanted) break;
      if (this.out.has(index)) continue;
      this.out.set(index, 'waiting');
      fresh.push(index);
    }
    await this.forEach(fresh, (index, jobId) => {
      const { name, hash } = this.campaign.driverOf(index);
      const order = { version: this.version, driver: { name, hash }, batch: this.campaign.batch(index) };
      return this.queue.add('batch', order, { jobId, removeOnComplete: KEEP, removeOnFail: KEEP });
    });
  }

  /** Takes back the batches that no worker has begun. */
  async withdraw(): Promise<void> {
    const waiting = [...this.out].filter(([, state]) => state === 'waiting').map(([index]) => index);
    // Redis keeps a job that a worker has taken meanwhile.
    const removed = await this.forEach(waiting, (_, id) => this.queue.remove(id));
    waiting.forEach((index, i) => (removed[i] ? this.out.delete(index) : this.out.set(index, 'active')));
  }

  private count(index: number, value: unknown): void {
    const { data, error } = resultSchema.safeParse(value);
    try {
      if (error) throw new InputError(describeMismatch(error));
      this.campaign.count(index, data);
      if (data.refused) this.refusal ??= data.error;
    } catch (cause) {
      if (!(cause instanceof InputError)) throw cause;
      this.onNotice(`A worker's result could not be read, so its batch runs again: ${cause.message}`);
    }
  }

  /** A batch has the same id in every call of a soak, so adding it again does nothing. */
  private async forEach<T>(indexes: number[], ask: (index: number, id: string) => Promise<T>): Promise<T[]> {
    const plan = idOfPlan(this.campaign.shard.plan);
    const idOf = (index: number): string =>
      `${hashOf(plan + this.version + this.campaign.driverOf(index).hash)}-${index}`;
    const answers = await within(ANSWER_MS, Promise.all(indexes.map((index) => ask(index, idOf(index))))).catch(
      (cause: unknown) => Promise.reject(new Outage('', { cause })),
    );
    if (!answers) throw new Outage('', { cause: new Error('no answer') });
    return answers;
  }
}

/** Redis failed, as its cause says. Nothing else is worth waiting out. */
class Outage extends Error {}

export async function dispatch(campaign: Campaign, connection: Connection, options: DispatchOptions): Promise<void> {
  const { end, signal, onNotice } = options;
  const { redis, queue, address, explain } = connection;
  const notice = withoutRepeats(onNotice);
  const dispatcher = new Dispatcher(campaign, queue, notice);
  let lastBusy = performance.now();
  let down = false;

  for (;;) {
    const { refusal } = dispatcher;
    const over = refusal !== undefined || signal?.aborted || performance.now() >= end;
    try {
      // Commands would pile up in memory until the connection is back.
      if (redis.status !== 'ready') throw new Outage('', { cause: new Error('the connection is lost') });
      await dispatcher.collect();
      await (over ? dispatcher.withdraw() : dispatcher.offer());
      if (down) onNotice(`Redis at ${address} is back.`);
      down = false;
    } catch (error) {
      if (!(error instanceof Outage)) throw error;
      if (!down) onNotice(`Waiting for Redis at ${address}: ${explain(error.cause)}`);
      down = true;
    }
    if (refusal !== undefined) throw new InputError(refusal);
    const now = performance.now();
    if (
      over &&
      dispatcher.refusal === undefined &&
      (down || signal?.aborted || dispatcher.running === 0 || now >= end + DRAIN_MS)
    )
      return;
    if (down || dispatcher.running > 0) lastBusy = now;
    if (now - lastBusy > LONELY_MS)
      notice('No worker is taking batches; start one with "mirrorlab worker --queue URL".');
    await sleep(POLL_MS);
  }
}
