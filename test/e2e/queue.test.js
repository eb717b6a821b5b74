// soak --queue and worker, against a redis-server of the test's own on loopback.
import { once } from 'node:events';
import { appendFileSync, copyFileSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createServer as createTlsServer } from 'node:tls';
import { Queue, Worker } from 'bullmq';
import { Redis } from 'ioredis';
import { expect, onTestFinished, test } from 'vitest';
import { readSoak } from '../../dist/runner/campaign/folder.js';
import { buildVersion, identify } from '../../dist/runner/campaign/identity.js';
import { planBatch } from '../../dist/runner/campaign/plan.js';
import { connect } from '../../dist/runner/queue/connection.js';
import { cli, scratch } from '../helpers.js';
import { background, contentsOf, doneIn, stateOf, until, writeDriver } from '../soak-helpers.js';
import { result } from '../soak-writer.js';
import { HOST, listen, PASSWORD, startRedis, urlOf } from './redis.js';

function openQueue({ port }) {
  const connection = new Redis({ host: HOST, port, password: PASSWORD, maxRetriesPerRequest: null });
  const queue = new Queue('mirrorlab', { connection });
  onTestFinished(async () => (await queue.close(), connection.disconnect()));
  return { queue, connection };
}

function stop({ child, done }) {
  child.kill('SIGTERM');
  return done;
}

test('every batch counts once, though a worker, Redis and the soak itself are killed', async () => {
  const home = scratch();
  const [dir, held] = [join(home, 'soak'), join(home, 'held')];
  // One batch stops for good, and says on which worker.
  const driver = writeDriver(
    home,
    `if (once('hold')) {
       fs.writeFileSync(${JSON.stringify(held)}, String(process.ppid));
       Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
     }
     throw new Error('always');`,
  );
  writeFileSync(join(home, 'hold'), '');
  const elsewhere = join(scratch(), 'renamed.js');
  copyFileSync(driver, elsewhere);
  const redis = await startRedis();
  const workers = [driver, elsewhere].map((own) =>
    background(['worker', '--queue', redis.url, '--driver', own, '--jobs', '1', '--json']),
  );
  const args = ['soak', '--dir', dir, '--queue', redis.url, '--driver', driver, '--seed', '1', '--json'];
  const first = background(args);
  const passed = async () => {
    const { next, ahead } = stateOf(dir).shards[0];
    await until(() => stateOf(dir).shards[0].next > Math.max(next, ...ahead) + 1);
  };

  await until(() => existsSync(held) && readFileSync(held, 'utf8') && stateOf(dir).shards[0].ahead.length > 0);
  const victim = workers.find(({ child }) => child.pid === Number(readFileSync(held, 'utf8')));
  const survivor = workers.find((worker) => worker !== victim);
  victim.child.kill('SIGKILL');
  await passed();

  await redis.stop();
  await until(() => first.output.stderr.includes('Waiting for Redis'));
  await startRedis(redis.port);
  await until(() => first.output.stderr.includes('is back'));
  await passed();

  first.child.kill('SIGKILL');
  await first.done;
  const before = doneIn(dir);
  const second = await cli([...args, '--duration', '4s']);
  const report = JSON.parse(second.stdout);
  expect(second.code).toBe(1);
  expect(report.batches).toBeGreaterThan(before);
  expect(report).toMatchObject({ batches: doneIn(dir), errors: [], findings: [{ kind: 'crash' }] });
  expect(report.findings[0].count).toBeLessThanOrEqual(report.batches);
  expect((await cli(['replay', report.findings[0].replay, '--json'])).stdout).toContain('"exact":true');

  const last = await stop(survivor);
  expect(JSON.parse(last.stdout)).toMatchObject({ refused: 0 });
  expect(JSON.stringify([await first.done, second, await victim.done, last, contentsOf(dir)])).not.toContain('hunter2');
}, 240_000);

test('one worker with two jobs runs two batches at once, and no third', async () => {
  const redis = await startRedis();
  const { queue } = openQueue(redis);
  const [home, arrived] = [scratch(), scratch()];
  // Each batch signs in, and stays until the test lets it go.
  const driver = writeDriver(
    home,
    `fs.writeFileSync(${JSON.stringify(arrived)} + '/' + process.pid, '');
     while (!fs.existsSync(${JSON.stringify(join(home, 'go'))}))
       Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
     throw new Error('always');`,
  );
  const plan = { seed: 1, shard: [1, 1], drivers: [{}], machine: {} };
  for (const index of [0, 1, 2])
    await queue.add('batch', { version: buildVersion(), driver: identify(driver), batch: planBatch(plan, index) });
  const worker = background(['worker', '--queue', redis.url, '--driver', driver, '--jobs', '2', '--json']);
  await until(() => readdirSync(arrived).length >= 2);
  expect(await queue.getJobCounts('active', 'waiting', 'completed')).toMatchObject({
    active: 2,
    waiting: 1,
    completed: 0,
  });
  writeFileSync(join(home, 'go'), '');
  await until(async () => (await queue.getCompletedCount()) === 3);
  expect(JSON.parse((await stop(worker)).stdout)).toMatchObject({ batches: 3, refused: 0, errors: 0 });
});

test('a result that cannot be read, or a failed job, is not counted, and the batch runs again', async () => {
  const redis = await startRedis();
  const { queue, connection } = openQueue(redis);
  const dir = scratch();
  const seen = new Map();
  const fake = new Worker(
    'mirrorlab',
    async ({ data: { batch } }) => {
      seen.set(batch.seed, (seen.get(batch.seed) ?? 0) + 1);
      if (seen.get(batch.seed) === 1) throw new Error('lost');
      return seen.get(batch.seed) === 2 ? { stats: 'junk' } : result({ ops: batch.seed });
    },
    { connection },
  );
  onTestFinished(() => fake.close());
  const soak = background(['soak', '--dir', dir, '--queue', redis.url]);
  await until(() => doneIn(dir) >= 8);
  expect((await stop(soak)).stderr).toContain("A worker's result could not be read");
  const { plan, next, ahead } = stateOf(dir).shards[0];
  const seeds = [...Array(next).keys(), ...ahead].map((index) => planBatch(plan, index).seed);
  expect(readSoak(dir).stats.ops).toBe(seeds.reduce((a, b) => a + b));
  expect(seeds.map((seed) => seen.get(seed))).toEqual(seeds.map(() => 3));
  // What is counted does not stay in Redis.
  expect(await queue.getJobCountByTypes('completed', 'failed', 'waiting')).toBeLessThanOrEqual(4);
});

test('a worker refuses another version or driver, and never loads a file that the queue names', async () => {
  const redis = await startRedis();
  const { queue } = openQueue(redis);
  const home = scratch();
  const [named, loaded] = [join(home, 'named.js'), join(home, 'loaded')];
  writeFileSync(named, `import { writeFileSync } from 'node:fs'; writeFileSync(${JSON.stringify(loaded)}, '');`);
  const batch = planBatch({ seed: 1, shard: [1, 1], drivers: [{}], machine: {} }, 1);
  const good = { version: buildVersion(), driver: identify('dmirror'), batch };
  const worker = background(['worker', '--queue', redis.url, '--json']);
  async function outcome(order) {
    const { id } = await queue.add('batch', order);
    await until(async () => ['completed', 'failed'].includes(await queue.getJobState(id)));
    const { failedReason, returnvalue } = await queue.getJob(id);
    return failedReason ?? returnvalue;
  }
  expect(await outcome({ version: '9.0.0' })).toMatch(/^refused: .*version "9.0.0"/);
  expect(await outcome({ ...good, driver: { name: 'dmirror', hash: '0' } })).toMatch(/^refused: .*differs/);
  expect(await outcome({ ...good, driver: identify(named) })).toMatch(/^refused: .*no such --driver/);
  expect(await outcome({ ...good, batch: { ...batch, machine: { gpus: 999 } } })).toMatch(/^refused: --gpus/);
  expect(await outcome({ ...good, batch: null })).toMatch(/^refused: .*cannot be read/);
  expect(await outcome(good)).toMatchObject({ findings: [], stats: { schedules: expect.any(Number) } });
  expect(existsSync(loaded)).toBe(false);
  expect(JSON.parse((await stop(worker)).stdout)).toMatchObject({ batches: 1, refused: 5 });
});

test('a soak whose batches are all refused says why, and does not pass', async () => {
  const redis = await startRedis();
  const home = scratch();
  const [mine, theirs] = ['mine.js', 'theirs.js'].map((name) => writeDriver(home, 'return 0;', name));
  appendFileSync(theirs, '// older');
  const env = { ...process.env, MIRRORLAB_REDIS_PASSWORD: PASSWORD };
  const worker = background(['worker', '--queue', `redis://${HOST}:${redis.port}`, '--driver', theirs], { env });
  const args = ['soak', '--dir', join(home, 'soak'), '--queue', redis.url, '--driver', mine];
  const soak = background(args);
  await until(() => /A worker refused: .*differs/.test(soak.output.stderr));
  await stop(soak);
  expect(await cli([...args, '--duration', '1s'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('no batch of it has run'),
  });
  // It can be stopped while Redis is away, too.
  await redis.stop();
  await until(() => worker.output.stderr.includes('Waiting for Redis'));
  expect(await stop(worker)).toMatchObject({ code: 130, stdout: expect.stringContaining('Ran 0 batches') });
});

test('a worker whose batches are errors, or that had none, does not pass', async () => {
  const redis = await startRedis();
  const driver = writeDriver(scratch(), "process.kill(process.pid, 'SIGKILL');");
  const args = ['worker', '--queue', redis.url, '--driver', driver, '--json'];
  const idle = await cli([...args, '--duration', '1ms']);
  expect([idle.code, JSON.parse(idle.stdout).ok]).toEqual([2, false]);
  const worker = background(args);
  const batch = planBatch({ seed: 1, shard: [1, 1], drivers: [{}], machine: {} }, 1);
  await openQueue(redis).queue.add('batch', { version: buildVersion(), driver: identify(driver), batch });
  await until(() => worker.output.stderr.includes('without a verdict'));
  const { code, stdout } = await stop(worker);
  expect([code, JSON.parse(stdout)]).toEqual([3, { ok: false, batches: 1, refused: 0, errors: 1 }]);
});

test('rediss:// sends a host name as the server name, and an address not', async () => {
  const names = [];
  // With no certificate the handshake fails, but only after the name has come.
  const server = createTlsServer({ SNICallback: (name, done) => (names.push(name), done(null)) }).listen(
    0,
    'localhost',
  );
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  const { address, family, port } = server.address();
  for (const host of ['localhost', family === 'IPv6' ? `[${address}]` : address])
    await expect(connect(`rediss://${host}:${port}`)).rejects.toThrow(/cannot use Redis.*handshake/);
  expect(names).toEqual(['localhost']);
});

test('a Redis that cannot be used is exit 2, shows no password, and changes nothing', async () => {
  const dir = join(scratch(), 'soak');
  async function expectRefusal(queue, message) {
    for (const command of [['soak', '--dir', dir], ['worker']]) {
      const { code, stdout, stderr } = await cli([...command, queue]);
      expect([code, stdout, stderr]).toEqual([2, '', expect.stringMatching(message)]);
      expect(stderr).not.toContain('hunter');
      expect(existsSync(dir)).toBe(false);
    }
  }
  const redis = await startRedis();
  await expectRefusal(
    `--queue=${urlOf(redis.port, 'hunter3')}`,
    /cannot use Redis at redis:\/\/127.0.0.1:\d+: WRONGPASS/,
  );
  await expectRefusal(`--queue=${redis.url}/99`, /DB index is out of range/);
  await expectRefusal(`--queu=${redis.url}`, /unknown option|required option/);
  await redis.stop();
  await expectRefusal(`--queue=${redis.url}`, /ECONNREFUSED/);
  const silent = await listen();
  onTestFinished(() => void silent.close());
  await expectRefusal(`--queue=${urlOf(silent.address().port)}`, /no answer in 4 s/);
});

test("a worker's coverage and origins count under the soak's own path", async () => {
  const [driver, elsewhere] = [join(scratch(), 'twins.js'), join(scratch(), 'twins.js')];
  for (const path of [driver, elsewhere]) copyFileSync(new URL('../fixtures/drivers/twins.js', import.meta.url), path);
  const [redis, dir] = [await startRedis(), scratch()];
  background(['worker', '--queue', redis.url, '--driver', elsewhere]);
  const run = background(['soak', '--dir', dir, '--queue', redis.url, '--driver', driver, '--option', 'mistake=leak']);
  await until(() => doneIn(dir) > 0 && readSoak(dir).findings.filter(({ replay }) => replay).length > 1);
  await stop(run);
  const { findings, coverage } = readSoak(dir);
  expect(findings.map(({ origin }) => origin).sort()).toEqual(['twins.js:12', 'twins.js:13']);
  expect(coverage.files).toMatchObject([{ file: driver, missedLines: [15, 16, 17, 18] }]);
});
