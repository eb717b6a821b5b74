import { readFileSync } from 'node:fs';

/** What `ulimit -v` allows this process, in bytes. Only Linux tells. */
export function addressLimit(): number {
  try {
    return Number(/^Max address space +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1] ?? Infinity);
  } catch {
    return Infinity;
  }
}
