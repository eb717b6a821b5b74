// The public API: what a driver may use, and the commands as functions.
import type { ReplayOptions, ReplayReport } from './runner/replay/replay.js';
import type { HuntOptions, HuntReport } from './runner/runs/hunt.js';
import type { StressOptions, StressReport } from './runner/runs/stress.js';

export * from './shared/api.js';
export { default as dmirror } from './driver/dmirror.js';
export { default as eventMask } from './driver/event-mask.js';
export { default as gpusvm } from './driver/gpusvm.js';
export { default as implicitOdp } from './driver/implicit-odp.js';
export { default as perVma } from './driver/per-vma.js';
export { default as preemptFence } from './driver/preempt-fence.js';
export { default as rangeLock } from './driver/range-lock.js';
export { default as twoPass } from './driver/two-pass.js';
export { default as userptr } from './driver/userptr.js';
export { default as validFlag } from './driver/valid-flag.js';
export type { Finding, FindingKind } from './shared/base/finding.js';
export type { HuntOptions, HuntReport, ReplayOptions, ReplayReport, StressOptions, StressReport };

// Every thread loads this module along with a user's driver, so the runner is loaded only when called.

/** Runs random load on real threads, with every checker on. */
export async function stress(options?: StressOptions): Promise<StressReport> {
  return (await import('./runner/runs/stress.js')).stress(options);
}

/** Searches for a finding under controlled schedules, shrinks it, and writes a replay file. */
export async function hunt(options?: HuntOptions): Promise<HuntReport> {
  return (await import('./runner/runs/hunt.js')).hunt(options);
}

/** Runs a replay file again, step for step. */
export async function replay(path: string, options?: ReplayOptions): Promise<ReplayReport> {
  return (await import('./runner/replay/replay.js')).replay(path, options);
}
