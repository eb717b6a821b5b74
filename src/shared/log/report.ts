// The first broken rule ends the run. It is left in shared memory for the leading thread to write up.
import { cpu, Halt, settings } from '../actor/cpu.js';
import { haltEveryone, isHalted } from '../actor/halt.js';
import { actorName } from '../actor/roles.js';
import { i32, staticWords } from '../arena/arena.js';
import { getText, putText } from '../arena/text.js';
import type { Finding, FindingKind } from '../base/finding.js';
import { Actor } from '../base/layout.js';
import { Ev } from './events.js';
import type { Citation } from './marks.js';
import { driverFrames, siteIn } from './site.js';
import { type ActorSnapshot, snapshotActors } from './snapshot.js';
import { closeTrace, note } from './trace.js';

type Breach = Omit<Finding, 'actors' | 'events' | 'related'> & { related?: Citation[] };
type Ruling = Breach | { kind: 'internal'; stack: string; isRefusal?: boolean };
export type Verdict = Ruling & { actors: ActorSnapshot[] };

const claimed = staticWords(2);
const verdictText = claimed + 1;

function deliver(ruling: Ruling): void {
  if (!isHalted() && Atomics.exchange(i32, claimed, 1) === 0) {
    // In free mode, who notices a deadlock is mere chance.
    if (settings.controlled || ruling.kind !== 'deadlock') note(Ev.finding, 0);
    closeTrace();
    // A title is compared with the one in a file, which cannot hold half a surrogate pair.
    if (ruling.kind !== 'internal') ruling.title = ruling.title.toWellFormed();
    Atomics.store(i32, verdictText, putText(JSON.stringify({ ...ruling, actors: snapshotActors() })));
  }
  haltEveryone();
}

export function origin(stack: string | undefined): Pick<Finding, 'actor' | 'site' | 'stack'> {
  const frames = driverFrames(stack);
  return {
    actor: actorName(cpu.id),
    site: frames[0]?.location,
    stack: frames.map(({ name, location }) => (name ? `${name} (${location})` : location)),
  };
}

/** With no line of the driver on the stack, the site is the last among `related`, unless `details` gives one. */
export function report(kind: FindingKind, title: string, rule: string, details: Partial<Breach> = {}): never {
  const halt = new Halt();
  const noticed = origin(halt.stack);
  noticed.site ??= details.related?.findLast(({ site }) => site)?.site;
  deliver({ kind, title, rule, ...noticed, ...details });
  throw halt;
}

/** Ends the command with no verdict: the driver needs what the machine does not have. The message is for the user. */
export function refuseToGoOn(message: string): never {
  deliver({ kind: 'internal', stack: message, isRefusal: true });
  throw new Halt();
}

/** Whatever ends an actor early comes here: a halt, a driver's exception, or a fault of the simulator. */
export function recordThrow(thrown: unknown): void {
  const stack = thrown instanceof Error ? thrown.stack : undefined;
  const site = stack && siteIn(stack);
  if (site) i32[cpu.at + Actor.site] = putText(site);
  if (thrown instanceof Halt) return;
  if (stack !== undefined && !site) return deliver({ kind: 'internal', stack });
  const message = thrown instanceof Error ? `${thrown.name}: ${thrown.message}` : String(thrown);
  const title = `the driver threw ${message.split('\n')[0].replace(/\d+/g, 'N').slice(0, 160)}`;
  deliver({ kind: 'crash', title, rule: `Driver code must not throw. ${message}`, ...origin(stack) });
}

export function readVerdict(): Verdict | undefined {
  if (Atomics.load(i32, claimed) === 0) return undefined;
  const text = getText(Atomics.load(i32, verdictText));
  return text
    ? (JSON.parse(text) as Verdict)
    : { kind: 'internal', stack: 'no room was left to write a finding', actors: [] };
}
