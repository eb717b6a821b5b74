// Explains a wrong value: who wrote what should be there, and where the page's contents came from instead.
import { type Citation, cite, covers, type Mark, recall, Topic } from '../log/marks.js';

/** What a driver does to a page itself. The machine's own copies may have a driver on the stack, but are not its doing. */
export const enum PageDeed {
  junk = 'allocated with junk in it',
  copied = 'copied by the driver',
  cleared = 'cleared',
  leftClean = 'left clean, though the dirty device entry for it was taken away',
}

const DRIVERS_DEEDS: string[] = [PageDeed.junk, PageDeed.copied, PageDeed.cleared, PageDeed.leftClean];
const MOST_COPIES = 4;

const isCopy = ({ deed }: Mark): boolean => deed.startsWith('copied');

/** From the frame's last filling back through each copy. A copy's `a` is its first source frame. */
function lineage(marks: Mark[], page: number, before: number, copies: number = 0): [Mark, number][] {
  const filled = marks.findLast(
    (mark) => mark.order < before && covers(mark, page) && mark.deed !== (PageDeed.leftClean as string),
  );
  if (!filled) return [];
  if (!isCopy(filled) || copies === MOST_COPIES) return [[filled, page]];
  return [[filled, page], ...lineage(marks, filled.a + page - filled.key, filled.order, copies + 1)];
}

/** What became of the frame that a store went to, until it was freed. */
function fate(marks: Mark[], store: Mark): [Mark, number][] {
  const later = marks.filter((mark) => mark.order > store.order && covers(mark, store.key));
  const freed = later.findIndex(({ deed }) => deed === 'freed');
  return (freed < 0 ? later : later.slice(0, freed + 1)).map((mark) => [mark, store.key]);
}

/** The site is that of the driver's own deed, if it did any. */
export function valueStory(page: number, expected: number): { related: Citation[]; site: string | undefined } {
  const all = recall(Topic.page);
  const ownCopies = all.filter(({ deed }) => deed === (PageDeed.copied as string));
  // The machine has marked the driver's copies too.
  const marks = all.filter(
    ({ deed, step, key }) => deed !== 'copied' || !ownCopies.some((own) => own.step === step && covers(own, key)),
  );
  const store = recall(Topic.store).findLast(({ a }) => a === expected);
  const steps = [...new Map([...(store ? fate(marks, store) : []), ...lineage(marks, page, Infinity)])];
  const related = steps.map(([mark, frame]) =>
    cite(mark, `frame ${frame} was ${mark.deed}${isCopy(mark) ? ` from frame ${mark.a + frame - mark.key}` : ''}`),
  );
  if (store) related.push(cite(store, `${expected >>> 0} was written to frame ${store.key}`));
  const deeds = steps.map(([mark]) => mark).filter(({ deed }) => DRIVERS_DEEDS.includes(deed));
  // A copy only passes on what another deed has spoilt.
  return { related, site: (deeds.find((mark) => !isCopy(mark)) ?? deeds.at(0))?.stack[0] };
}
