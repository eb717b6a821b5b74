// A C driver's lock classes. As in Linux a class is a static key, which comes to light when it is first used.
// It keeps its label for as long as the pool lasts.
import { lateClasses, LOCK_SUBCLASSES, reserveLockLabels } from '../../shared/arena/labels.js';
import { CMemory } from '../../shared/base/c-layout.js';
import { withoutWatching } from '../../shared/watch/state.js';
import { cWords, program, Table, textAt, variableBefore } from './memory.js';
import { notModelled } from './reports.js';

const MAX_CLASSES = 192;
const FIRST = reserveLockLabels(MAX_CLASSES);

const enum Class {
  /** The key's address; or for a work function its pointer, which is below any address. */
  key,
  name,
  WORDS,
}

const entryOf = (nth: number): number => Table.classes + nth * Class.WORDS;
const known = new Map<number, number>();

/** Every label that a class may get. */
export const CLASS_LABELS = Array.from({ length: MAX_CLASSES }, (_, nth) => FIRST + nth * LOCK_SUBCLASSES);

function findClass(key: number, name: number): number {
  for (let nth = 0; nth < MAX_CLASSES; nth++) {
    if (![0, key].includes(Atomics.compareExchange(cWords, entryOf(nth) + Class.key, 0, key))) continue;
    Atomics.store(cWords, entryOf(nth) + Class.name, name);
    known.set(key, CLASS_LABELS[nth]);
    return CLASS_LABELS[nth];
  }
  return 0;
}

/** `name` is the address of its text, or 0 for a work function. Needs a key that is static. */
export function classOf(key: number, name: number): number {
  const id = known.get(key) ?? withoutWatching(() => findClass(key, name));
  return id || notModelled(`having more than ${MAX_CLASSES} lock classes`);
}

function entryFor(id: number): number {
  const nth = Math.floor((id - FIRST) / LOCK_SUBCLASSES);
  return nth >= 0 && nth < MAX_CLASSES && cWords[entryOf(nth) + Class.key] !== 0 ? entryOf(nth) : 0;
}

/** "&mirror->lock" is mirror->lock. */
export const lockName = (text: number): string =>
  textAt(text).replace(/^\(?&(.*?)\)?$/, (all, inner: string) => (all.startsWith('(') ? inner : all.slice(1)));

lateClasses.nameOf = (id) => {
  const entry = entryFor(id);
  if (entry === 0) return undefined;
  const [key, name] = [cWords[entry + Class.key], cWords[entry + Class.name]];
  const text = key < CMemory.data ? `work ${program.image.pointerNames[key]}` : lockName(name);
  return id % LOCK_SUBCLASSES === 0 ? text : `${text}/${id % LOCK_SUBCLASSES}`;
};

// The name of the key's variable has the function that it is in, and is the same in every pool.
lateClasses.originOf = (id) => {
  const entry = entryFor(id);
  return entry === 0 ? '' : (variableBefore(cWords[entry + Class.key])?.name ?? 'C');
};
