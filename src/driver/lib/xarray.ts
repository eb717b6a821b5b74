// A sparse array that is read under RCU and changed under a spinlock, in the role of the kernel's XArray.
// Entries embed an XaNode, so storing one never allocates. They must be freed with kfreeRcu.
import { array, containerOf, List, ListNode, long, ref, Spinlock, struct } from '../../shared/api.js';

const BUCKETS = 128;

export class XaNode extends struct('xa_node', { index: long, next: ref<XaNode>(), link: ListNode }) {}

export class XArray extends struct('xarray', { lock: Spinlock, buckets: array(ref<XaNode>(), BUCKETS), all: List }) {}

/** Needs rcuReadLock or the array's lock. */
export function xaLoad(xa: XArray, index: number): XaNode | null {
  let node = xa.buckets.get(index % BUCKETS);
  while (node && node.index !== index) node = node.next;
  return node;
}

/** Returns false if the index is taken. */
export function xaInsert(xa: XArray, index: number, node: XaNode): boolean {
  xa.lock.lock();
  const vacant = xaLoad(xa, index) === null;
  if (vacant) {
    node.index = index;
    node.next = xa.buckets.get(index % BUCKETS);
    xa.all.add(node.link);
    // Last, as readers can see it from here on.
    xa.buckets.set(index % BUCKETS, node);
  }
  xa.lock.unlock();
  return vacant;
}

/** xa_cmpxchg from the node to nothing: of all who try, one gets true. `next` stays, for readers on their way through. */
export function xaClaim(xa: XArray, node: XaNode): boolean {
  xa.lock.lock();
  const stored = node.link.linked;
  if (stored) {
    const bucket = node.index % BUCKETS;
    let before = xa.buckets.get(bucket) as XaNode;
    if (before === node) {
      xa.buckets.set(bucket, node.next);
    } else {
      while (before.next !== node) before = before.next as XaNode;
      before.next = node.next;
    }
    xa.all.remove(node.link);
  }
  xa.lock.unlock();
  return stored;
}

/** Needs rcuReadLock. Any one entry, or null if there is none. */
export function xaAny(xa: XArray): XaNode | null {
  xa.lock.lock();
  const link = xa.all.first;
  xa.lock.unlock();
  return link && containerOf(link, XaNode);
}
