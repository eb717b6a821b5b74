// Turns what the machine logged into text that people can read.
import { Hold } from '../../shared/actor/holds.js';
import { i32 } from '../../shared/arena/arena.js';
import { labelName } from '../../shared/arena/labels.js';
import { getText } from '../../shared/arena/text.js';
import type { ActorReport, Finding, TraceEvent } from '../../shared/base/finding.js';
import { Actor, actorAt } from '../../shared/base/layout.js';
import { NOTIFIER_EVENTS } from '../../shared/base/notifier-events.js';
import { describePage, describeRange } from '../../shared/base/page.js';
import { Ev } from '../../shared/log/events.js';
import type { Verdict } from '../../shared/log/report.js';
import type { ActorSnapshot } from '../../shared/log/snapshot.js';
import { type RawEvent, readTrace } from '../../shared/log/trace.js';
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

/** The kinds are part of the JSON output. */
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

function describeEvent(raw: RawEvent): TraceEvent {
  const [kind, text] = DESCRIPTIONS[raw.event];
  const name = labelName(raw.label);
  const event: TraceEvent = { step: raw.step, actor: raw.actor, kind, text: text(raw, name) };
  if (raw.site) event.site = raw.site;
  if (raw.event === Ev.acquired || raw.event === Ev.released || raw.event === Ev.wait) {
    event.object = name + forRead(raw);
    event.instance = raw.a;
  }
  return event;
}

export function describeTrace(most: number = Infinity): TraceEvent[] {
  return readTrace(most).map(describeEvent);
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
  return kept.reverse().map(describeEvent);
}

export function describeActor({ id, name, holds, waitsFor, operation }: ActorSnapshot): ActorReport {
  const site = getText(i32[actorAt(id) + Actor.site]) || undefined;
  return { name, operation: operation && formatOp(decodeOp(operation)), holds, waitsFor, site };
}

/** Call before the next run. Throws if the fault was the simulator's own. */
export function toFinding(verdict: Verdict): Finding {
  if (verdict.kind === 'internal')
    throw Object.assign(new Error(verdict.stack.split('\n')[0]), { stack: verdict.stack });
  const actors = verdict.actors.map(describeActor);
  // Whoever is stuck did not report it, and its line is known only now that it has unwound.
  const isStuck = verdict.kind === 'deadlock' || verdict.kind === 'livelock';
  const site = verdict.site ?? (isStuck ? actors.find(({ name }) => name === verdict.actor)?.site : undefined);
  return { ...verdict, site, related: describeRelated(verdict.related), actors, events: recentEvents() };
}
