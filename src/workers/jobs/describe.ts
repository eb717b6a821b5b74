// Turns what the machine logged into text that people can read.
import { Hold } from '../../shared/actor/holds.js';
import { settled } from '../../shared/actor/naming.js';
import { i32 } from '../../shared/arena/arena.js';
import { labelName, LOCK_SUBCLASSES } from '../../shared/arena/labels.js';
import { getText } from '../../shared/arena/text.js';
import type { ActorReport, Finding, TraceEvent } from '../../shared/base/finding.js';
import { Actor, actorAt } from '../../shared/base/layout.js';
import { NOTIFIER_EVENTS } from '../../shared/base/notifier-events.js';
import { describePage, describeRange } from '../../shared/base/page.js';
import { Ev } from '../../shared/log/events.js';
import { readRemarks } from '../../shared/log/remarks.js';
import type { Verdict } from '../../shared/log/report.js';
import type { ActorSnapshot } from '../../shared/log/snapshot.js';
import { isOfInstance, type RawEvent, readTrace } from '../../shared/log/trace.js';
import { decodeOp } from '../operations/encode.js';
import { formatOp } from '../program/format.js';
import { describeRelated } from './related.js';

const LOOK_BACK = 4096;
const RECENT_EVENTS = 20;
const FEWEST_PER_ACTOR = 2;
const MOST_PER_ACTOR = 10;

type Description = [kind: string, text: (event: RawEvent, name: string) => string];

const forRead = ({ c }: RawEvent): string => (c === (Hold.shared as number) ? ' (read)' : '');
const range = ({ a, b }: RawEvent): string => describeRange(a, b);

/** The kinds are part of the JSON output, and the texts of every replay file's digest: `retell` is for saying more. */
const DESCRIPTIONS: Record<Ev, Description> = {
  [Ev.read]: ['access', (_, name) => `read ${name}`],
  [Ev.write]: ['access', (_, name) => `write ${name}`],
  [Ev.readPte]: ['entry', ({ a }) => `look at the entry of ${describePage(a)}`],
  [Ev.writePte]: ['change', ({ a }) => `change the CPU entry of ${describePage(a)}`],
  [Ev.writeDevicePte]: ['change', ({ a }) => `change the device entry of ${describePage(a)}`],
  [Ev.cpuLoad]: ['memory', ({ a }) => `CPU tries to load ${describePage(a)}`],
  [Ev.cpuStore]: ['memory', ({ a }) => `CPU tries to store to ${describePage(a)}`],
  [Ev.deviceLoad]: ['memory', ({ a }) => `device tries to load ${describePage(a)}`],
  [Ev.deviceStore]: ['memory', ({ a }) => `device tries to store to ${describePage(a)}`],
  [Ev.deviceWalk]: ['entry', ({ a }) => `device walks to ${describePage(a)}`],
  [Ev.lock]: ['lock', (_, name) => `lock ${name}`],
  [Ev.spinLock]: ['lock', (_, name) => `lock ${name}`],
  [Ev.spinUnlock]: ['unlock', (_, name) => `unlock ${name}`],
  [Ev.lockShared]: ['lock', (_, name) => `lock ${name} (read)`],
  [Ev.trylock]: ['lock', (_, name) => `trylock ${name}`],
  [Ev.unlock]: ['unlock', (_, name) => `unlock ${name}`],
  [Ev.unlockShared]: ['unlock', (_, name) => `unlock ${name} (read)`],
  [Ev.free]: ['free', (_, name) => `free a ${name}`],
  [Ev.call]: ['call', (_, name) => name],
  [Ev.acquired]: ['acquired', (event, name) => `got ${name}${forRead(event)}`],
  [Ev.released]: ['released', (event, name) => `released ${name}${forRead(event)}`],
  [Ev.wait]: ['wait', (event, name) => `wait for ${name}${forRead(event)}`],
  [Ev.resume]: ['resume', () => 'wake up'],
  [Ev.operation]: ['operation', ({ label, a, b, c }) => formatOp(decodeOp([label, a, b, c]))],
  [Ev.result]: ['result', ({ c }) => `=> ${getText(c)}`],
  [Ev.invalidateStart]: ['invalidate-start', (event) => `invalidate ${range(event)} (${NOTIFIER_EVENTS[event.c]})`],
  [Ev.invalidateEnd]: ['invalidate-end', (event) => `end the invalidation of ${range(event)}`],
  [Ev.passOne]: ['pass-one', (_, name) => `call back ${name}`],
  [Ev.passTwo]: ['pass-two', (_, name) => `second pass for ${name}`],
  [Ev.passDone]: ['pass-done', () => 'the callback returns'],
  [Ev.lockDrop]: ['lock-drop', ({ a }) => `the fault on ${describePage(a)} dropped mmap_lock`],
  [Ev.seqRetry]: ['retry', () => 'the sequence is stale'],
  [Ev.deviceMap]: ['map', (event) => `map ${range(event)} on dev${event.c}`],
  [Ev.deviceUnmap]: ['unmap', (event) => `take ${range(event)} from dev${event.c}`],
  [Ev.tlbSubmit]: ['tlb', (event) => `start invalidating ${range(event)} in the TLB of dev${event.c}`],
  [Ev.tlbDone]: ['tlb', ({ c }) => `the TLB invalidation on dev${c} is done`],
  [Ev.userfault]: ['userfault', ({ a }) => `ask userfaultfd for ${describePage(a)}`],
  [Ev.inject]: ['inject', (_, name) => `injected: ${name}`],
  [Ev.finding]: ['finding', () => 'the rule is broken here'],
};

function describeEvent(raw: RawEvent, name: string = labelName(raw.label)): TraceEvent {
  const [kind, text] = DESCRIPTIONS[raw.event];
  const event: TraceEvent = { step: raw.step, actor: raw.actor, kind, text: text(raw, name) };
  if (raw.site) event.site = raw.site;
  if (isOfInstance(raw.event)) {
    event.object = name + forRead(raw);
    event.instance = raw.a;
  }
  return event;
}

/** With the names of instances, and values. */
function describeFully(raw: RawEvent): TraceEvent {
  if (!raw.told) return describeEvent(raw);
  return isOfInstance(raw.event)
    ? describeEvent(raw, settled(raw.told))
    : { ...describeEvent(raw), text: settled(raw.told) };
}

const LOCKING = new Set([Ev.lock, Ev.lockShared, Ev.trylock, Ev.spinLock, Ev.unlock, Ev.unlockShared, Ev.spinUnlock]);

const classOf = ({ label }: RawEvent): number => Math.floor(label / LOCK_SUBCLASSES);

/** The step before a lock is taken or released knows only its class. The actor's next event says which it was. */
function describeLocking(raw: RawEvent, next: RawEvent | undefined): TraceEvent {
  const isSame = next?.actor === raw.actor && next.told && isOfInstance(next.event) && classOf(next) === classOf(raw);
  if (isSame) return describeEvent(raw, settled(next.told));
  const event = describeFully(raw);
  return raw.event === Ev.trylock && next?.event !== Ev.finding ? { ...event, text: `${event.text} fails` } : event;
}

export interface Trace {
  /** As the digest and a replay file's turns have them. */
  events: TraceEvent[];
  /** By index, those that have more to say to a reader. */
  retold: Map<number, Pick<TraceEvent, 'text' | 'object'>>;
  remarks: ReturnType<typeof readRemarks>;
}

export function describeTrace(): Trace {
  const raws = readTrace(Infinity);
  const events = raws.map((raw) => describeEvent(raw));
  const retold: Trace['retold'] = new Map();
  raws.forEach((raw, i) => {
    if (!raw.told && !LOCKING.has(raw.event)) return;
    const { text, object } = LOCKING.has(raw.event) ? describeLocking(raw, raws[i + 1]) : describeFully(raw);
    if (text !== events[i].text) retold.set(i, object ? { text, object } : { text });
  });
  return { events, retold, remarks: readRemarks().map((row) => ({ ...row, text: settled(row.text) })) };
}

/** The last events of all, and the last few of each actor, however long ago. */
export function recentEvents(): TraceEvent[] {
  const notable = readTrace(LOOK_BACK).filter(({ event }) => event >= Ev.operation && event !== Ev.passDone);
  const later = new Map<string, number>();
  const kept = notable.toReversed().filter(({ actor }, age) => {
    later.set(actor, (later.get(actor) ?? 0) + 1);
    const rank = later.get(actor) as number;
    return rank <= FEWEST_PER_ACTOR || (age < RECENT_EVENTS && rank <= MOST_PER_ACTOR);
  });
  return kept.reverse().map(describeFully);
}

export function describeActor({ id, name, holds, waitsFor, operation }: ActorSnapshot): ActorReport {
  const site = getText(i32[actorAt(id) + Actor.site]) || undefined;
  return { name, operation: operation && formatOp(decodeOp(operation)), holds, waitsFor, site };
}

/** A run could not be finished, through no fault of the driver or the simulator. */
export class Unmodelled extends Error {}

/** Call before the next run. Throws if the fault was the simulator's own. */
export function toFinding(verdict: Verdict): Finding {
  if (verdict.kind === 'internal' && verdict.isRefusal) throw new Unmodelled(verdict.stack);
  if (verdict.kind === 'internal')
    throw Object.assign(new Error(verdict.stack.split('\n')[0]), { stack: verdict.stack });
  const actors = verdict.actors.map(describeActor);
  // Whoever is stuck did not report it, and its line is known only now that it has unwound.
  const isStuck = verdict.kind === 'deadlock' || verdict.kind === 'livelock';
  const site = verdict.site ?? (isStuck ? actors.find(({ name }) => name === verdict.actor)?.site : undefined);
  return { ...verdict, site, related: describeRelated(verdict.related), actors, events: recentEvents() };
}
