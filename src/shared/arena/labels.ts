// Shared memory names things by number. Threads agree on the numbers because they define them in the same order.
import { Limit } from '../base/layout.js';

export const LOCK_SUBCLASSES = 8;

const names: (string | undefined)[] = [''];
let nextLock = LOCK_SUBCLASSES;
let nextOther: number = Limit.lockLabels;
let sealed = false;

export function isLoading(): boolean {
  return !sealed;
}

export function assertLoading(what: string): void {
  if (sealed) throw new Error(`${what} must be defined at the top level of a module, so that every thread has it`);
}

/** After this, a definition would exist on one thread only. */
export function sealDefinitions(): void {
  sealed = true;
}

export function label(name: string): number {
  assertLoading(name);
  names[nextOther] = name;
  return nextOther++;
}

/** A label that is also a lockdep class; its subclasses follow it. */
export function lockLabel(name: string): number {
  assertLoading(name);
  const id = nextLock;
  nextLock += LOCK_SUBCLASSES;
  if (nextLock > Limit.lockLabels) throw new Error(`more than ${Limit.lockLabels / LOCK_SUBCLASSES - 1} lock classes`);
  for (let subclass = 0; subclass < LOCK_SUBCLASSES; subclass++) {
    names[id + subclass] = subclass === 0 ? name : `${name}/${subclass}`;
  }
  return id;
}

/** For a driver whose classes come to light only as it runs. It names them, and tells two of one name apart. */
export const lateClasses = {
  nameOf: (_id: number): string | undefined => undefined,
  originOf: (_id: number): string => '',
};

/** Sets aside that many classes with no name, and returns the first. */
export function reserveLockLabels(count: number): number {
  const first = lockLabel('');
  for (let i = 1; i < count; i++) lockLabel('');
  for (let id = first; id < nextLock; id++) names[id] = undefined;
  return first;
}

export function isLateLabel(id: number): boolean {
  return names[id] === undefined;
}

export function labelName(id: number): string {
  return names[id] ?? lateClasses.nameOf(id) ?? `#${id}`;
}

export function lockLabelCount(): number {
  return nextLock;
}
