// The way to Redis. BullMQ and ioredis are optional, so only this file loads them, and only when called.
import { isIP } from 'node:net';
import type * as BullMQ from 'bullmq';
import type { Redis } from 'ioredis';
import { InputError } from '../io/errors.js';
import { type Order, QUEUE_NAME } from './order.js';

export interface Connection {
  bullmq: typeof BullMQ;
  redis: Redis;
  queue: BullMQ.Queue<Order, unknown>;
  /** The server, without user or password. */
  address: string;
  /** An error's message, safe to show. */
  explain(error: unknown): string;
  close(): void;
}

interface Server {
  address: string;
  host: string;
  port: number;
  db: number;
  username?: string;
  password?: string;
  tls?: object;
}

const CONNECT_MS = 4000;
const RECONNECT_MS = 500;
/** Nobody here reads BullMQ's stream of events, and it holds every result. */
const KEPT_EVENTS = 100;

/** No part of a bad URL is shown, as any of it may be the password. */
function serverOf(text: string): Server {
  try {
    const { protocol, hostname, port, pathname, search, hash, username, password } = new URL(text);
    const db = /^\/?(\d{0,9})$/.exec(pathname)?.[1];
    if (/^rediss?:$/.test(protocol) && hostname && db !== undefined && !search && !hash) {
      const host = hostname.replace(/^\[|\]$/g, '');
      return {
        address: `${protocol}//${hostname}:${port || 6379}${db && `/${db}`}`,
        host,
        port: Number(port || 6379),
        db: Number(db),
        username: decodeURIComponent(username) || undefined,
        password: decodeURIComponent(password) || process.env.MIRRORLAB_REDIS_PASSWORD || undefined,
        // Node sends no server name unless told to, and TLS does not allow an address as one.
        tls: protocol === 'rediss:' ? { servername: isIP(host) ? undefined : host } : undefined,
      };
    }
  } catch {
    // Told below.
  }
  throw new InputError(
    '--queue must be redis://[USER:PASSWORD@]HOST[:PORT][/DB], or rediss:// for TLS; percent-encode any of / ? # % in the password',
  );
}

async function loadLibraries(): Promise<[typeof BullMQ, { Redis: typeof Redis }]> {
  try {
    return await Promise.all([import('bullmq'), import('ioredis')]);
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== 'ERR_MODULE_NOT_FOUND') throw cause;
    throw new InputError('--queue needs two more packages; run: npm install bullmq ioredis', { cause });
  }
}

/** Undefined if `work` takes longer. It goes on, but its failure is then ignored. */
export async function within<T>(milliseconds: number, work: Promise<T>): Promise<T | undefined> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<undefined>((resolve) => (timer = setTimeout(() => resolve(undefined), milliseconds)));
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}

/** The first connection must succeed at once. After that a lost one is made again for as long as it takes. */
export async function connect(url: string): Promise<Connection> {
  const { address, ...server } = serverOf(url);
  const [bullmq, { Redis }] = await loadLibraries();
  const redis = new Redis({
    ...server,
    lazyConnect: true,
    maxRetriesPerRequest: null,
    retryStrategy: () => RECONNECT_MS,
    disconnectTimeout: 200,
  });
  const explain = (error: unknown): string => {
    const { message, code } = error as NodeJS.ErrnoException;
    // A server that does not know a command repeats its arguments, perhaps cut short.
    const text = (message || code || String(error)).replace(/, with args beginning with.*/s, '');
    return server.password ? text.replaceAll(server.password, '***') : text;
  };
  async function open(): Promise<Connection['queue']> {
    await redis.connect();
    const queue = new bullmq.Queue<Order, unknown>(QUEUE_NAME, {
      connection: redis,
      streams: { events: { maxLen: KEPT_EVENTS } },
    });
    // Failures show in the commands themselves.
    queue.on('error', () => undefined);
    // A server that is too old, or that allows no scripts, fails here and not all night.
    await queue.getJobState('none');
    return queue;
  }
  try {
    const failed = new Promise<never>((_, reject) => redis.on('error', reject));
    const queue = await within(CONNECT_MS, Promise.race([failed, open()]));
    if (!queue) throw new Error(`no answer in ${CONNECT_MS / 1000} s`);
    return { bullmq, redis, queue, address, explain, close: () => redis.disconnect() };
  } catch (error) {
    redis.disconnect();
    throw new InputError(`cannot use Redis at ${address}: ${explain(error)}`);
  }
}
