// The marks that explain a stale mapping.
import { settings } from '../actor/cpu.js';
import { NOTIFIER_EVENTS } from '../base/notifier-events.js';
import { rememberRange, Topic } from '../log/marks.js';
import { returnLine } from '../log/returns.js';
import { Struct } from '../memory/layouts.js';
import type { NotifierRange } from './types.js';

export function rememberInvalidation({ mm, start, end, event }: NotifierRange): void {
  if (settings.tracing) rememberRange(Topic.invalidation, start, end, 'begun', mm.$ref, NOTIFIER_EVENTS.indexOf(event));
}

/** For a callback that has just returned. */
export function rememberCallback(range: NotifierRange, notifier: Struct, name: string, result: unknown): void {
  if (!settings.tracing) return;
  const answer =
    result instanceof Struct
      ? 'a finish object'
      : typeof result === 'number' || typeof result === 'boolean'
        ? result
        : 'nothing';
  const deed = `${name} callback returned ${answer}`;
  rememberRange(Topic.invalidation, range.start, range.end, deed, range.mm.$ref, notifier.$ref, returnLine(result));
}
