// An intrusive AVL tree of half-open intervals, ordered by start. The caller's lock guards it.
import { settings } from '../actor/cpu.js';
import { f64, i32 } from '../arena/arena.js';
import { labelName } from '../arena/labels.js';
import { describeRange } from '../base/page.js';
import { remark } from '../log/remarks.js';
import { report } from '../log/report.js';
import { retell } from '../log/trace.js';
import { beginChange, belongsToDriver, endChange } from './changes.js';
import { Header } from './layouts.js';
import { nameOf, ownerName } from './names.js';
import { coreStruct, int, long, useAsView, words } from './struct.js';
import { deref, lifeOf, live } from './views.js';

const enum Node {
  start = Header.WORDS,
  end = start + 2,
  maxEnd = end + 2,
  left = maxEnd + 2,
  right,
  height,
  /** The tree that holds the node, or 0. */
  tree,
}

function assertUnlinked(at: number): void {
  if (i32[at + Node.tree] === 0) return;
  const name = labelName(i32[at + Header.label]);
  report('use-after-free', `${name} was freed while in a tree`, 'The next lookup would read freed memory.', {
    related: lifeOf(i32[at]),
  });
}

/** Set `start` and `end` only while the node is in no tree. */
export class IntervalNode extends coreStruct(
  'interval_node',
  { start: long, end: long, links: words(6) },
  { beforeFree: assertUnlinked, shows: ['start', 'end'] },
) {
  static {
    useAsView(this);
  }

  get linked(): boolean {
    return i32[live(this) + Node.tree] !== 0;
  }
}

const startOf = (node: number): number => f64[(node + Node.start) >> 1];
const endOf = (node: number): number => f64[(node + Node.end) >> 1];
const heightOf = (node: number): number => (node === 0 ? 0 : i32[node + Node.height]);
const maxEndOf = (node: number): number => (node === 0 ? -Infinity : f64[(node + Node.maxEnd) >> 1]);

function precedes(a: number, b: number): boolean {
  return startOf(a) < startOf(b) || (startOf(a) === startOf(b) && a < b);
}

function refresh(node: number): number {
  const left = i32[node + Node.left];
  const right = i32[node + Node.right];
  i32[node + Node.height] = 1 + Math.max(heightOf(left), heightOf(right));
  f64[(node + Node.maxEnd) >> 1] = Math.max(endOf(node), maxEndOf(left), maxEndOf(right));
  return node;
}

/** Lifts the child on side `up` above `node`. */
function rotate(node: number, up: Node, down: Node): number {
  const child = i32[node + up];
  i32[node + up] = i32[child + down];
  i32[child + down] = refresh(node);
  return refresh(child);
}

function balance(node: number): number {
  const lean = heightOf(i32[node + Node.left]) - heightOf(i32[node + Node.right]);
  if (lean >= -1 && lean <= 1) return refresh(node);
  const heavy = lean > 0 ? Node.left : Node.right;
  const light = lean > 0 ? Node.right : Node.left;
  const child = i32[node + heavy];
  if (heightOf(i32[child + light]) > heightOf(i32[child + heavy])) i32[node + heavy] = rotate(child, light, heavy);
  return rotate(node, heavy, light);
}

function insertBelow(root: number, node: number): number {
  if (root === 0) return refresh(node);
  const side = root + (precedes(node, root) ? Node.left : Node.right);
  i32[side] = insertBelow(i32[side], node);
  return balance(root);
}

function removeBelow(root: number, node: number): number {
  if (root === 0) throw new Error('an interval changed while it was in a tree, or the tree was used without a lock');
  if (root !== node) {
    const side = root + (precedes(node, root) ? Node.left : Node.right);
    i32[side] = removeBelow(i32[side], node);
    return balance(root);
  }
  const left = i32[root + Node.left];
  const right = i32[root + Node.right];
  if (left === 0 || right === 0) return left + right;
  let heir = right;
  while (i32[heir + Node.left] !== 0) heir = i32[heir + Node.left];
  i32[heir + Node.right] = removeBelow(right, heir);
  i32[heir + Node.left] = left;
  return balance(heir);
}

/** The first node after `after` (0 for none) that overlaps the range. */
function search(root: number, start: number, end: number, after: number): number {
  for (let node = root; node !== 0 && maxEndOf(node) > start; node = i32[node + Node.right]) {
    if (after !== 0 && !precedes(after, node)) continue;
    const left = i32[node + Node.left];
    const found = left === 0 ? 0 : search(left, start, end, after);
    if (found !== 0) return found;
    if (startOf(node) >= end) return 0;
    if (endOf(node) > start) return node;
  }
  return 0;
}

/** `word` picks what is listed: the node itself, or the struct around it. */
function gather<T>(root: number, start: number, end: number, word: Header, found: T[]): T[] {
  for (let node = root; node !== 0 && maxEndOf(node) > start; node = i32[node + Node.right]) {
    if (i32[node + Node.left] !== 0) gather(i32[node + Node.left], start, end, word, found);
    if (startOf(node) >= end) break;
    if (endOf(node) > start) found.push(deref<T>(i32[node + word]));
  }
  return found;
}

const MOST_TOLD = 4;

function tellLookup(tree: IntervalTree, start: number, end: number, found: IntervalNode[]): void {
  if (!belongsToDriver(tree)) return;
  const names = found.length > MOST_TOLD ? `${found.length} nodes` : found.map(ownerName).join(', ');
  remark('api', `look up ${describeRange(start, end)} in ${nameOf(tree)}: ${names || 'nothing'}`);
}

export class IntervalTree extends coreStruct(
  'interval_tree',
  { root: int, size: int, changing: words(1) },
  { shows: ['size'] },
) {
  static {
    useAsView(this);
  }

  insert(node: IntervalNode): void {
    const change = beginChange(this, this.changing);
    const at = live(node);
    if (change !== 0 && settings.tracing)
      retell(`insert ${nameOf(node)}, ${describeRange(node.start, node.end)}, in ${nameOf(this)}`);
    if (node.linked) report('api-misuse', 'an interval was inserted twice', 'The node is already in a tree.');
    i32[at + Node.left] = i32[at + Node.right] = 0;
    i32[at + Node.tree] = this.$at;
    this.root = insertBelow(this.root, at);
    this.size++;
    endChange(change);
  }

  remove(node: IntervalNode): void {
    const change = beginChange(this, this.changing);
    const at = live(node);
    if (change !== 0 && settings.tracing) retell(`remove ${nameOf(node)} from ${nameOf(this)}`);
    if (i32[at + Node.tree] !== this.$at)
      report('api-misuse', 'an absent interval was removed', 'The node is not in this tree.');
    this.root = removeBelow(this.root, at);
    i32[at + Node.tree] = 0;
    this.size--;
    endChange(change);
  }

  /** The lowest node that overlaps the range. */
  first(start: number, end: number): IntervalNode | null {
    const found = search(this.root, start, end, 0);
    if (settings.tracing) tellLookup(this, start, end, found === 0 ? [] : [deref(i32[found])]);
    return found === 0 ? null : deref(i32[found]);
  }

  next(node: IntervalNode, start: number, end: number): IntervalNode | null {
    const found = search(this.root, start, end, live(node));
    return found === 0 ? null : deref(i32[found]);
  }

  /** Every node that overlaps the range, in order. The tree may be changed while going through the result. */
  overlapping(start: number, end: number): IntervalNode[] {
    const found = gather<IntervalNode>(this.root, start, end, Header.tag, []);
    if (settings.tracing) tellLookup(this, start, end, found);
    return found;
  }
}

// The machine wants the structs that embed the nodes, and so need not make a view of each node on the way.

export function firstOwner<T>(tree: IntervalTree, start: number, end: number): T | null {
  const found = search(tree.root, start, end, 0);
  return found === 0 ? null : deref<T>(i32[found + Header.parent]);
}

export function ownersIn<T>(tree: IntervalTree, start: number, end: number): T[] {
  return gather<T>(tree.root, start, end, Header.parent, []);
}
