// A redis-server of the test's own, on loopback.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, onTestFinished } from 'vitest';
import { scratch } from '../helpers.js';
import { until } from '../soak-helpers.js';

export const HOST = '127.0.0.1';
export const PASSWORD = 'hunter2/@#';
export const urlOf = (port, password = PASSWORD) => `redis://:${encodeURIComponent(password)}@${HOST}:${port}`;

export async function listen() {
  const server = createServer((socket) => socket.resume().on('error', () => undefined)).listen(0, HOST);
  await once(server, 'listening');
  return server;
}

/** It keeps nothing on disk, so a restart forgets every job. */
export async function startRedis(port) {
  if (port === undefined) {
    const probe = await listen();
    port = probe.address().port;
    await once(probe.close(), 'close');
  }
  const settings = { bind: HOST, port, save: '', dir: scratch(), requirepass: PASSWORD };
  const server = spawn(
    'redis-server',
    Object.entries(settings).flatMap(([name, value]) => [`--${name}`, String(value)]),
  );
  const closed = once(server, 'close');
  const stop = () => (server.kill('SIGKILL'), closed);
  onTestFinished(stop);
  let log = '';
  server.stdout.on('data', (text) => (log += text));
  await Promise.race([until(() => log.includes('Ready to accept')), closed]);
  expect(log).toContain('Ready to accept');
  return { port, url: urlOf(port), stop };
}
