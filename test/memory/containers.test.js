import fc from 'fast-check';
import { expect, test } from 'vitest';
import { IntervalNode, IntervalTree, kfree, List, ListNode, TASK_SIZE } from '../../dist/shared/api.js';
import { findingOf, onMachine } from '../kit/local-machine.js';
import { create } from '../kit/scenarios.js';

const NODES = 40;
const ids = (nodes) => nodes.map(({ $at }) => $at);

/** Each step names a node: one that is in the container comes out, and one that is not goes in. */
function checkToggling(Container, Node, step, apply) {
  const steps = fc.array(fc.tuple(fc.nat(NODES - 1), step), { maxLength: 150, size: 'max' });
  const property = fc.property(steps, (all) =>
    onMachine(() => {
      const container = create(Container);
      const nodes = Array.from({ length: NODES }, () => create(Node));
      const model = new Map();
      for (const [index, details] of all) {
        apply(container, nodes[index], model, details);
        expect(nodes[index].linked).toBe(model.has(nodes[index]));
      }
      for (const node of model.keys()) container.remove(node);
      [...nodes, container].forEach(kfree);
    }),
  );
  fc.assert(property, { seed: 1, numRuns: 60 });
}

// Few distinct bounds, so that equal starts and touching ends are common; high, so that 32 bits would not do.
const interval = fc
  .tuple(fc.nat(30), fc.oneof(fc.integer({ min: 1, max: 3 }), fc.integer({ min: 1, max: 30 })))
  .map(([start, length]) => [TASK_SIZE - 60 + start, TASK_SIZE - 60 + start + length]);

test('an interval tree finds what a scan of a list finds, in order', () =>
  checkToggling(IntervalTree, IntervalNode, fc.tuple(interval, interval), (tree, node, model, [bounds, [from, to]]) => {
    if (model.delete(node)) {
      tree.remove(node);
    } else {
      [node.start, node.end] = bounds;
      tree.insert(node);
      model.set(node, bounds);
    }
    const expected = [...model]
      .filter(([, [start, end]]) => start < to && from < end)
      .sort(([a, [startA]], [b, [startB]]) => startA - startB || a.$at - b.$at)
      .map(([overlapping]) => overlapping);
    expect([tree.size, ids(tree.overlapping(from, to))]).toEqual([model.size, ids(expected)]);
  }));

test('an interval tree stays shallow under sorted input', () =>
  onMachine(() => {
    // Insertion recurses, so an unbalanced tree of this size would overflow the stack.
    const tree = create(IntervalTree);
    const nodes = Array.from({ length: 30_000 }, (_, i) =>
      Object.assign(create(IntervalNode), { start: i, end: i + 2 }),
    );
    for (const node of nodes) tree.insert(node);
    expect(ids(tree.overlapping(20_000, 20_001))).toEqual(ids(nodes.slice(19_999, 20_001)));
    for (const node of nodes) tree.remove(node);
    [...nodes, tree].forEach(kfree);
  }));

test('a list keeps the order of an array, from both ends', () =>
  checkToggling(List, ListNode, fc.constant(), (list, node, model) => {
    if (model.delete(node)) {
      list.remove(node);
    } else {
      list.add(node);
      model.set(node);
    }
    const backwards = [];
    for (let current = list.last; current; current = current.previous) backwards.unshift(current);
    expect([ids(list.nodes()), ids(backwards)]).toEqual(Array(2).fill(ids([...model.keys()])));
  }));

test.each([
  ['list', List, ListNode, 'add'],
  ['tree', IntervalTree, IntervalNode, 'insert'],
])('a %s reports a node that is added twice, taken from another, or freed while in it', (_, Container, Node, add) => {
  const kindOf = (misuse) =>
    findingOf(() => {
      const [container, node] = [create(Container), create(Node)];
      container[add](node);
      misuse(container, node);
    }).kind;
  expect(kindOf((container, node) => container[add](node))).toBe('api-misuse');
  expect(kindOf((_, node) => create(Container).remove(node))).toBe('api-misuse');
  expect(kindOf((_, node) => kfree(node))).toBe('use-after-free');
});
