// What tells one instance from another is shown only if the run had several, and that is known only at its end.
import { i32, staticWords } from '../arena/arena.js';
import { labelName } from '../arena/labels.js';

export const MAX_TYPES = 1024;

/** Filled in by memory/names.ts: the name of the lock or other thing at an address. */
export const naming = { at: (_address: number, label: number): string => labelName(label) };

const instances = staticWords(MAX_TYPES);

/** Returns which of its type a new object is, from 1. */
export function countInstance(type: number): number {
  return ++i32[instances + type];
}

/** Text that `settled` keeps only if the run made more than one object of the type. It may hold more such text. */
export function ifSeveral(type: number, text: string): string {
  return `\ue000${type}:${text}\ue001`;
}

export function settled(text: string): string {
  const inner = text.replace(/\ue000(\d+):([^\ue000\ue001]*)\ue001/g, (_, type: string, tag: string) =>
    i32[instances + Number(type)] > 1 ? tag : '',
  );
  return inner === text ? text : settled(inner);
}
