// Puts text into compiled code. No line moves.
import type { AnyNode } from 'acorn';

/** Text was put in at this line and column of the new code. */
export type Insertion = [line: number, column: number, length: number];

export interface Wrapping {
  node: AnyNode;
  /** A function is told where its text will stand in the new code. */
  before: string | ((line: number, column: number) => string);
  after: string;
}

/** Of two wrappings of one stretch, the earlier in the list is the inner. The nodes need their locations. */
export function wrapNodes(code: string, wrappings: Wrapping[]): { code: string; insertions: Insertion[] } {
  const inwards = wrappings.toReversed().sort((a, b) => a.node.start - b.node.start || b.node.end - a.node.end);
  const edges = [
    ...inwards.toReversed().map(({ node, after }) => ({ at: node.end, place: node.loc?.end, text: after })),
    ...inwards.map(({ node, before }) => ({ at: node.start, place: node.loc?.start, text: before })),
  ].sort((a, b) => a.at - b.at);

  const insertions: Insertion[] = [];
  let [marked, done, shift] = ['', 0, 0];
  for (const { at, place, text } of edges) {
    if (text === '') continue;
    const { line, column } = place ?? { line: 1, column: 0 };
    if (insertions.at(-1)?.[0] !== line) shift = 0;
    const added = typeof text === 'string' ? text : text(line, column + shift);
    insertions.push([line, column + shift, added.length]);
    marked += code.slice(done, at) + added;
    done = at;
    shift += added.length;
  }
  return { code: marked + code.slice(done), insertions };
}
