// From marks to what is outstanding: locks taken and not released, references got and not put.
import { labelName } from '../arena/labels.js';
import { type Citation, cite, citeAll, type Mark, recall, remember, Topic } from './marks.js';

const RELEASED = 'released';
const PUT = 'put';

/** For a lock, or any section that is entered and left. */
export function rememberTaken(object: number, label: number, deed: string = 'taken'): void {
  remember(Topic.lock, object, deed, label);
}

export function rememberReleased(object: number, label: number): void {
  remember(Topic.lock, object, RELEASED, label);
}

/** Where the locks that are held now, and are `wanted`, were taken. */
export function whereTaken(wanted: (mark: Mark) => boolean): Citation[] {
  const held: Mark[] = [];
  for (const mark of recall(Topic.lock)) {
    if (mark.deed !== RELEASED) {
      held.push(mark);
      continue;
    }
    // A folio lock may be released by another actor.
    const own = held.findLastIndex(({ key, id }) => key === mark.key && id === mark.id);
    const at = own >= 0 ? own : held.findLastIndex(({ key }) => key === mark.key);
    if (at >= 0) held.splice(at, 1);
  }
  return held.filter(wanted).flatMap((mark) => citeAll([mark], labelName(mark.a)));
}

/** For a lock that actor `id` does not hold: where it last released it, or else anyone did, and who has it now. */
export function whereReleased(object: number, id: number): Citation[] {
  const releases = recall(Topic.lock, object).filter(({ deed }) => deed === RELEASED);
  const last = releases.findLast((mark) => mark.id === id) ?? releases.at(-1);
  return [
    ...(last ? [cite(last, `${labelName(last.a)} was last released`)] : []),
    ...whereTaken(({ key }) => key === object),
  ];
}

/** `counter` is the address of a count, or a frame number; `call` names the function that took the reference. */
export function rememberGet(counter: number, call: string): void {
  remember(Topic.references, counter, call);
}

export function rememberPut(counter: number): void {
  remember(Topic.references, counter, PUT);
}

const taskOf = ({ actor, operation }: Mark): string => `${actor} ${operation?.join()}`;

/**
 * The driver's gets that have no put. A put undoes the latest get of its own operation. One that has none there could
 * be for any get that is left, so all of those are then named, the latest first.
 */
export function unpairedGets(wanted: (counter: number) => boolean): Citation[] {
  const marks = recall(Topic.references).filter(({ key, stack }) => stack.length > 0 && wanted(key));
  const counters = new Map<number, { gets: Mark[]; strays: number }>();
  for (const mark of marks) {
    const counter = counters.get(mark.key) ?? { gets: [], strays: 0 };
    counters.set(mark.key, counter);
    const own = counter.gets.findLastIndex((get) => taskOf(get) === taskOf(mark));
    if (mark.deed !== PUT) counter.gets.push(mark);
    else if (own >= 0) counter.gets.splice(own, 1);
    else if (counter.gets.length > counter.strays && ++counter.strays === counter.gets.length)
      counters.delete(mark.key);
  }
  return [...counters.values()].flatMap(({ gets, strays }) => {
    const isCertain = strays === 0 || gets.every(({ stack }) => stack[0] === gets[0].stack[0]);
    const verdict = isCertain ? 'was never dropped' : 'may be one that was never dropped';
    return gets
      .slice(isCertain ? strays : 0)
      .reverse()
      .map((get) => cite(get, `the reference from ${get.deed} ${verdict}`));
  });
}
