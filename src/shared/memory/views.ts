// This thread's views of the objects in shared memory, and the check that they are alive.
import { i32 } from '../arena/arena.js';
import { labelName } from '../arena/labels.js';
import { Region } from '../base/layout.js';
import { type Citation, citeAll, recall, Topic } from '../log/marks.js';
import { report } from '../log/report.js';
import { onNewRun } from '../sched/actors.js';
import {
  addressOf,
  GENERATION_BITS,
  Header,
  type Layout,
  layouts,
  Struct,
  type StructType,
  UNIT_WORDS,
} from './layouts.js';

// One view for each live object, so that === works on them.
const viewRefs = new Int32Array((Region.tables - Region.heap) / UNIT_WORDS);
const viewIndexes = new Int32Array(viewRefs.length);
const views: Struct[] = [];
const viewedUnits: number[] = [];

export function deref<T = Struct>(reference: number): T {
  const unit = reference >>> GENERATION_BITS;
  return (viewRefs[unit] === reference ? views[viewIndexes[unit]] : makeView(reference)) as T;
}

export function derefOrNull<T>(reference: number): T | null {
  return reference === 0 ? null : deref<T>(reference);
}

/**
 * An address keeps its type, so whether the view was cached tells an actor nothing.
 * @unwatched
 */
function makeView(reference: number): Struct {
  const unit = reference >>> GENERATION_BITS;
  const layout = layouts[i32[addressOf(reference) + Header.type]];
  const view = new layout.view(reference);
  // A property added to a view would be seen by one thread only.
  if (layout.watched) Object.preventExtensions(view);
  if (viewRefs[unit] === 0) viewIndexes[unit] = viewedUnits.push(unit) - 1;
  viewRefs[unit] = reference;
  views[viewIndexes[unit]] = view;
  return view;
}

onNewRun(() => {
  for (const unit of viewedUnits) viewRefs[unit] = 0;
  viewedUnits.length = 0;
});

/** The reference of the allocation that holds a part, or is it. It may have been freed. */
export function outermost(reference: number): number {
  let outer = addressOf(reference);
  while (i32[outer + Header.label] !== layouts[i32[outer + Header.type]].parts[0].label) {
    outer = addressOf(i32[outer + Header.parent]);
  }
  return reference - (((addressOf(reference) - outer) / UNIT_WORDS) << GENERATION_BITS);
}

const typeName = (reference: number): string => layouts[i32[addressOf(reference) + Header.type]].name;

/** Where the object, or the one that it is part of, was allocated and freed. */
export function lifeOf(reference: number): Citation[] {
  const outer = outermost(reference);
  const marks = recall(Topic.object, outer);
  return citeAll(marks.slice(marks.findLastIndex(({ deed }) => deed === 'allocated')), `the ${typeName(outer)}`);
}

export function usedAfterFree(object: Struct): never {
  const outer = outermost(object.$ref);
  const name = typeName(outer);
  const part = outer === object.$ref ? `a ${name}` : labelName(i32[object.$at + Header.label]);
  return report('use-after-free', `a freed ${name} was used`, `${part} was touched after the ${name} was freed.`, {
    related: lifeOf(object.$ref),
  });
}

/** The object's address, once it is known to be alive. */
export function live(object: Struct): number {
  if (i32[object.$at] !== object.$ref) usedAfterFree(object);
  return object.$at;
}

/** `instanceof` would fail for a type that is not its layout's view. */
export function isA<T>(value: unknown, type: StructType<T>): value is T {
  return value instanceof Struct && i32[value.$at + Header.type] === type.layout.id;
}

export function parentOf<T>(member: Struct): T {
  return deref<T>(i32[live(member) + Header.parent]);
}

/** The struct of the given type that `member` is embedded in. */
export function containerOf<T>(member: Struct, type: StructType<T>): T {
  for (let at = live(member); i32[at + Header.parent] !== 0;) {
    const parent = i32[at + Header.parent];
    at = addressOf(parent);
    let layout: Layout | undefined = layouts[i32[at + Header.type]];
    while (layout && layout !== type.layout) layout = layout.base;
    if (layout) return deref<T>(parent);
  }
  throw new TypeError(`${labelName(i32[member.$at + Header.label])} is not inside a ${type.layout.name}`);
}
