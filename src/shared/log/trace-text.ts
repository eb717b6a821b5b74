// The texts of a traced run. A loop says the same things over and over, so each thread stores a text once.
import { i32, staticWords } from '../arena/arena.js';
import { putText } from '../arena/text.js';
import { Control, Region } from '../base/layout.js';

/** In bytes: half of all the room for text, so that the finding can still be written. */
const BUDGET = (Region.heap - Region.text) * 2;
const OVERHEAD = 8;

const spent = staticWords(1);
const stored = { run: -1, handles: new Map<string, number>() };

/** Returns its handle, or 0 once the budget is spent. */
export function traceText(text: string): number {
  if (stored.run !== i32[Control.runs]) Object.assign(stored, { run: i32[Control.runs], handles: new Map() });
  let handle = stored.handles.get(text);
  if (handle !== undefined || i32[spent] > BUDGET) return handle ?? 0;
  i32[spent] += Buffer.byteLength(text) + OVERHEAD;
  stored.handles.set(text, (handle = putText(text)));
  return handle;
}
