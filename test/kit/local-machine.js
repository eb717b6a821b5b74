// A machine on the test's own thread, for what needs one actor only: no kworkers, and no userfaultfd handler.
import { expect } from 'vitest';
import dmirror from '../../dist/driver/dmirror.js';
import { DEFAULT_SETTINGS } from '../../dist/shared/base/settings.js';
import { installDriver } from '../../dist/shared/framework/install.js';
import { runMachine } from '../../dist/shared/machine.js';
import { Halt } from '../../dist/shared/actor/cpu.js';
import { withFirstProcess } from '../../dist/workers/operations/process.js';

installDriver(dmirror);

/** Runs `body(process, mm)` on a fresh machine, and returns the finding, if any. What it throws is thrown on. */
export function findingOf(body, settings = {}) {
  let failure;
  const verdict = runMachine({ settings: { ...DEFAULT_SETTINGS, ...settings }, seed: 1 }, () => {
    try {
      withFirstProcess((process) => body(process, process.mm));
    } catch (thrown) {
      if (!(thrown instanceof Halt)) failure = thrown;
      throw thrown;
    }
  });
  if (failure) throw failure;
  return verdict && { kind: verdict.kind, title: verdict.title ?? verdict.stack };
}

/** The same where there must be none, so nothing may leak either. */
export function onMachine(body, settings) {
  expect(findingOf(body, settings)).toBeUndefined();
}
