// The driver's own assertions.
import { assertRunning } from '../actor/running-driver.js';
import { report } from '../log/report.js';
import { driverFrames } from '../log/site.js';

const MAX_MESSAGE = 160;

/** A finding if `condition` is true. Returns it, so only ever false, for code in the kernel's style. */
export function warnOn(condition: unknown, message: string = ''): boolean {
  assertRunning('warnOn');
  if (!condition) return false;
  const text = String(message).split('\n')[0].slice(0, MAX_MESSAGE);
  // Without a message the function tells one warning from another: a line would move with each edit.
  const name =
    text.replace(/\d+/g, 'N') ||
    `in ${driverFrames(new Error().stack).find((frame) => frame.name)?.name ?? 'its code'}`;
  return report(
    'warning',
    `the driver warned: ${name}`,
    `What the driver holds to be impossible has happened${text && `: ${text}`}.`,
  );
}
