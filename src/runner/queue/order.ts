// What a soak puts on the queue. It names a driver and never holds code.
import { z } from 'zod';
import { batchSchema } from '../campaign/plan.js';

export const QUEUE_NAME = 'mirrorlab';
/** Begins the reason of a job that a worker would not run. */
export const REFUSED = 'refused: ';

/** Read first and alone: another version may write the rest in another way. */
export const versionSchema = z.object({ version: z.string() });

export const orderSchema = versionSchema.extend({
  driver: z.object({ name: z.string(), hash: z.string() }),
  batch: batchSchema,
});

export type Order = z.infer<typeof orderSchema>;

const MAX_REMEMBERED = 100;

/** Passes on each text once, so that a night's log stays short. */
export function withoutRepeats(onNotice: (text: string) => void): (text: string) => void {
  const said = new Set<string>();
  return (text) => {
    if (said.has(text) || said.size >= MAX_REMEMBERED) return;
    said.add(text);
    onNotice(text);
  };
}
