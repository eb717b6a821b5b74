// Counts the real reasons to fail that the machine has given. Any actor's will do, since a driver may hand its work to
// a kworker, or share one attempt's result among several faults.
import { staticWords } from '../arena/arena.js';
import * as atomic from './atomic.js';

const given = staticWords(1);

export function excuse(): void {
  atomic.add(given, 1);
}

export function excuseCount(): number {
  return atomic.load(given);
}
