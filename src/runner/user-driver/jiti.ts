import { createRequire } from 'node:module';
import type { createJiti, Jiti } from 'jiti';

/** Loaded when first needed: a driver that is in the cache and imports no package does without it. */
export function jitiFor(path: string): Jiti {
  const jiti = createRequire(import.meta.url)('jiti') as { createJiti: typeof createJiti };
  return jiti.createJiti(path, { fsCache: false });
}
