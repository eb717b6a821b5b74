// V8's flags hold for the whole process, and bytecode is good only under those that it was made with.
import { setImmediate } from 'node:timers/promises';
import { cachedDataVersionTag } from 'node:v8';
import { expect, test } from 'vitest';
import { tuneCompiler, TUNINGS, whileThreadStarts } from '../../dist/runner/lab/compiler.js';
import { withLab } from '../../dist/runner/lab/lab.js';

const usual = cachedDataVersionTag();
const isTuned = () => cachedDataVersionTag() !== usual;
const isNode20 = process.versions.node.startsWith('20.');

test.each(['crowded', 'roomy', 'lone'])('the flags of %s give way to a thread that starts', async (name) => {
  const end = tuneCompiler(TUNINGS[name]);
  const seen = [isTuned()];
  const starting = whileThreadStarts(setImmediate());
  seen.push(isTuned());
  await starting;
  seen.push(isTuned());
  end();
  expect([...seen, isTuned()]).toEqual([isNode20, false, isNode20, false]);
});

test("a lab's flags come once its thread has loaded, and go with it", async () => {
  await withLab({}, async (lab) => {
    await lab.run('driverFacts');
    await expect.poll(isTuned).toBe(isNode20);
  });
  expect(isTuned()).toBe(false);
});
