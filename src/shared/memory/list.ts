// An intrusive doubly linked list. The caller's lock guards it.
import { settings } from '../actor/cpu.js';
import { i32 } from '../arena/arena.js';
import { labelName } from '../arena/labels.js';
import { report } from '../log/report.js';
import { retell } from '../log/trace.js';
import { beginChange, endChange } from './changes.js';
import { Header } from './layouts.js';
import { nameOf } from './names.js';
import { coreStruct, ref, useAsView, words } from './struct.js';
import { lifeOf } from './views.js';

function assertUnlinked(at: number): void {
  if (i32[at + Header.WORDS] === 0) return;
  const name = labelName(i32[at + Header.label]);
  report('use-after-free', `${name} was freed while on a list`, 'The next walk of the list would read freed memory.', {
    related: lifeOf(i32[at]),
  });
}

export class ListNode extends coreStruct(
  'list_node',
  { list: ref<List>(), previous: ref<ListNode>(), next: ref<ListNode>() },
  { beforeFree: assertUnlinked },
) {
  static {
    useAsView(this);
  }

  get linked(): boolean {
    return this.list !== null;
  }
}

export class List extends coreStruct(
  'list',
  { first: ref<ListNode>(), last: ref<ListNode>(), changing: words(1) },
  { shows: ['first'] },
) {
  static {
    useAsView(this);
  }

  /** Adds at the tail. */
  add(node: ListNode): void {
    const change = beginChange(this, this.changing);
    if (change !== 0 && settings.tracing) retell(`add ${nameOf(node)} to ${nameOf(this)}`);
    if (node.linked) report('api-misuse', 'a list node was added twice', 'The node is already on a list.');
    node.list = this;
    node.previous = this.last;
    node.next = null;
    if (this.last) this.last.next = node;
    else this.first = node;
    this.last = node;
    endChange(change);
  }

  remove(node: ListNode): void {
    const change = beginChange(this, this.changing);
    if (change !== 0 && settings.tracing) retell(`remove ${nameOf(node)} from ${nameOf(this)}`);
    if (node.list !== this) report('api-misuse', 'an absent list node was removed', 'The node is not on this list.');
    const { previous, next } = node;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.last = previous;
    node.list = node.previous = node.next = null;
    endChange(change);
  }

  /** The nodes in order. The list may be changed while going through the result. */
  nodes(): ListNode[] {
    const nodes: ListNode[] = [];
    for (let node = this.first; node; node = node.next) nodes.push(node);
    return nodes;
  }
}
