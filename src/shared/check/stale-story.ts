// Explains a stale translation: where it was made, and how the invalidation of its page went.
import { cpu } from '../actor/cpu.js';
import { i32 } from '../arena/arena.js';
import { NOTIFIER_EVENTS } from '../base/notifier-events.js';
import { describePage, describeRange } from '../base/page.js';
import type { Context } from '../device/types.js';
import type { Place } from '../device/watch.js';
import { type Citation, cite, citeAll, type Mark, recall, Topic } from '../log/marks.js';
import { addressOf, Header } from '../memory/layouts.js';
import { outermost } from '../memory/views.js';
import type { Mm } from '../mm/types.js';

/** A notifier inside another mirror serves another device. */
function mayServe(notifier: number, context: Context): boolean {
  const [holder, mirror] = [outermost(notifier), outermost(context.$ref)];
  const typeOf = (reference: number): number => i32[addressOf(reference) + Header.type];
  return holder === mirror || typeOf(holder) !== typeOf(mirror);
}

/** The invalidation's start, and its callbacks. `during` is a step that it was open for, if one is known. */
function invalidationStory(
  context: Context,
  address: number,
  made: Mark,
  during?: Pick<Mark, 'id' | 'order'>,
): Citation[] {
  const marks = recall(Topic.invalidation, address).filter(({ a }) => a === (context.mm as Mm).$ref);
  const starts = marks.filter(({ deed }) => deed === 'begun');
  const start =
    (during && starts.findLast(({ id, order }) => id === during.id && order < during.order)) ?? starts.at(-1);
  if (!start) return [];
  const end = starts.find(({ id, order }) => id === start.id && order > start.order)?.order ?? Infinity;
  const calls = marks.filter(
    ({ id, order, b }) => id === start.id && order > start.order && order < end && mayServe(b, context),
  );
  const name = `the invalidation of ${describeRange(start.key, start.end)} (${NOTIFIER_EVENTS[start.b]})`;
  const passed = calls.filter(({ order }) => order > made.order);
  if (passed.length > 0) {
    return [
      cite(start, `${name} should have removed it`),
      ...passed.map((call) => cite(call, `the driver's ${call.deed}, and the entry stayed`)),
    ];
  }
  if (start.order > made.order) return [cite(start, `${name} should have removed it, but reached no callback`)];
  return [
    cite(start, `${name} came too early to remove the entry`),
    ...calls.map((call) => cite(call, `the driver's ${call.deed}`)),
  ];
}

/** The first citation is of the line that made the entry. */
export function staleStory(
  context: Context,
  address: number,
  page: number,
  place: Place,
  by: 'CPU' | 'device',
): Citation[] {
  const marks = recall(Topic.translation, address).filter(({ a }) => a === context.$ref);
  const made = marks.findLast(({ deed, b }) => deed === 'made' && b === page);
  if (!made) return [];
  const since = marks.filter(
    ({ order, deed }) => order > made.order && (place === 'TLB' || deed === 'write-protected'),
  );
  // The one in which the driver took the entry away but not its cached copy; or else the one that the CPU's side is in.
  const during =
    since.find(({ deed }) => deed.startsWith('removed')) ??
    (by === 'CPU' ? { id: cpu.id, order: Infinity } : undefined);
  return [
    ...citeAll([made], `the entry for ${describePage(address)}`),
    ...invalidationStory(context, address, made, during),
    ...since.map((mark) => citeAll([mark], mark.deed === 'made' ? 'another entry in its place' : 'the entry')[0]),
  ];
}
