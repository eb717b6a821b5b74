// amdkfd's deferred-list worker: it does, under mmap_lock, what an unmap's callback cannot.
import {
  type Mirror,
  mirrorOf,
  type Mm,
  mmapWriteLock,
  mmapWriteUnlock,
  mmgetNotZero,
  mmput,
  mmputAsync,
  Work,
  workFunction,
} from '../../shared/api.js';

export const deferredFields = {
  /** Owns a reference to the address space from when it is queued. */
  deferredWork: Work,
};
export type DeferringMirror = Mirror<typeof deferredFields>;

interface Parts {
  handleDeferred(mirror: Mirror): void;
  /** In place of mmput. */
  putDeferred?(mm: Mm): void;
}

export const DEFERRED_LIST = workFunction<Parts>('deferred_list', function (work) {
  const mirror = mirrorOf(work);
  mmapWriteLock(mirror.mm);
  this.handleDeferred(mirror);
  mmapWriteUnlock(mirror.mm);
  if (this.putDeferred) this.putDeferred(mirror.mm);
  else mmput(mirror.mm);
});

export function defer(mirror: DeferringMirror): void {
  if (mmgetNotZero(mirror.mm) && !mirror.deferredWork.queue()) mmputAsync(mirror.mm);
}
