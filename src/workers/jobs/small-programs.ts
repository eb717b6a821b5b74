// All the small programs that a driver can run, in a fixed order: a starting state of one page, and then one operation
// of a device against one disturbance.
import { isOffered } from '../operations/device-ops.js';
import { ioctlNames } from '../operations/encode.js';
import type { DeviceOpName } from '../program/vocabulary.js';

/** Its name, and its lines with ";" between. */
type Part = [name: string, lines: string];

const WRITTEN = 'mmap 0 1 rw private; write 0 1 1';

const STATES: Part[] = [
  ['written', WRITTEN],
  ['untouched', 'mmap 0 1 rw private'],
  ['mapped', `${WRITTEN}; dev0 write 0 1 2`],
  ['zero-mapped', 'mmap 0 1 rw private; dev0 read 0 1'],
  ['forked', `${WRITTEN}; fork`],
  ['swapped', `${WRITTEN}; madvise 0 1 pageout`],
  ['file', 'mmap 0 1 rw file-shared; dev0 read 0 1'],
  ['uffd', 'mmap 0 1 rw private; uffd 0 1'],
  ['migrated', `${WRITTEN}; dev0 migrate 0 1`],
  ['migrated-away', `${WRITTEN}; dev1 migrate 0 1`],
  ['exclusive', `${WRITTEN}; dev0 exclusive 0 1`],
  ['job-running', `${WRITTEN}; dev0 submit-write 0 1 2`],
];

const OPERATIONS: Part[] = [
  ['write', 'dev0 write-unlockable 0 1 3'],
  ['read', 'dev0 read-unlockable 0 1'],
  ['plain-write', 'dev0 write 0 1 3'],
  ['add', 'dev0 add 0 1 1'],
  ['snapshot', 'dev0 snapshot 0 1'],
  ['migrate', 'dev0 migrate 0 1'],
  ['migrate-back', 'dev0 migrate-back 0 1'],
  ['evict', 'dev0 evict'],
  ['exclusive', 'dev0 exclusive 0 1'],
  ['bind', 'dev0 bind 0 1 rw'],
  ['unbind', 'dev0 unbind 0 1'],
  ['close', 'dev0 close'],
  ['remove', 'dev0 remove'],
];

const DISTURBANCES: Part[] = [
  ['dontneed', 'madvise 0 1 dontneed'],
  ['write', 'write 0 1 4'],
  ['munmap', 'munmap 0 1'],
  ['mprotect', 'mprotect 0 1 r'],
  ['mremap', 'mremap 0 1 1'],
  ['pageout', 'madvise 0 1 pageout'],
  ['compact', 'compact 1'],
  ['fork', 'fork; exit'],
  ['kill', 'kill'],
  ['oom-reap', 'oom-reap'],
  ['terminate', 'terminate'],
  ['device-write', 'dev0 write-unlockable 0 1 5'],
  ['other-migrate', 'dev1 migrate 0 1'],
];

/** As the text of a .hmm file. */
export function smallPrograms({ gpus }: { gpus: number }): string {
  const canRun = ([, lines]: Part): boolean =>
    [...lines.matchAll(/dev(\d) ([\w-]+)/g)].every(([, dev, name]) => +dev < gpus && isOffered(name as DeviceOpName));
  const ioctls = ioctlNames().map((name): Part => [`ioctl-${name}`, `dev0 ioctl ${name} 0 1`]);
  const lines: string[] = [];
  for (const [state, setup] of STATES.filter(canRun)) {
    for (const [operation, work] of [...OPERATIONS.filter(canRun), ...ioctls]) {
      for (const [disturbance, rival] of DISTURBANCES.filter(canRun)) {
        const race = `thread; ${work}; thread; ${rival}; join; read 0 1${setup.endsWith('fork') ? '; exit; read 0 1' : ''}`;
        lines.push(`program ${state}.${operation}.${disturbance}`, ...`${setup}; ${race}`.split('; '));
      }
    }
  }
  return lines.join('\n');
}
