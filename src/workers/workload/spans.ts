// Which pages an operation is about. Where the mix has a focus, most spans are that, a part of it or its neighbours.
import { HPAGE_PAGES } from '../../shared/base/page.js';
import type { Random } from '../../shared/base/random.js';
import { type Area, type Focus, isLarge, type Mix } from './mix.js';

export type Span = [page: number, count: number];

export const HOT_SPOTS = [0, 0, 0, 1, 254, HPAGE_PAGES - 3];

export class Spans {
  constructor(
    private readonly mix: Mix,
    private readonly random: Random,
  ) {}

  area(): Area {
    const { focus, areas } = this.mix;
    return focus && this.random.chance(0.9) ? focus.area : this.random.pick(areas);
  }

  /** For a load, a store or anything else that visits pages one by one. */
  access(wholeChance: number = 0.01): Span {
    const { focus } = this.mix;
    if (!focus || this.random.chance(0.15)) return this.anywhere(this.area(), wholeChance);
    return this.random.chance(0.75) ? [focus.first, focus.pages] : this.partOf(focus);
  }

  /** For the CPU, to which many pages are no different from a few. */
  touch(): Span {
    return isLarge(this.mix) ? this.random.pick(this.ends()) : this.access();
  }

  /** Enough of the likely pages to show that something went wrong with them. */
  telling(): Span[] {
    return isLarge(this.mix) ? this.ends() : this.likely();
  }

  /** For a job. It can reach buffers that it does not list, so it is often about other pages than the rest. */
  buffer(): Span {
    const { focus } = this.mix;
    return focus && this.random.chance(0.35) ? this.beside(focus) : this.access();
  }

  /** For a change of mappings or rights. A hugetlb mapping can only change as a whole. */
  layout(area: Area = this.area()): Span {
    const { random } = this;
    const { focus } = this.mix;
    if (area.kind === 'hugetlb') return [area.first, area.pages];
    if (focus?.area.first !== area.first || random.chance(0.05)) return this.anywhere(area, 0.6);
    if (random.chance(0.3)) return [area.first, area.pages];
    if (random.chance(0.33)) return this.beside(focus);
    return random.chance(0.5) ? [focus.first, focus.pages] : this.partOf(focus);
  }

  /** For each area, the pages that operations are likely to touch. */
  likely(): Span[] {
    const { focus, areas } = this.mix;
    return areas.map(({ kind, first, pages }) => {
      if (kind === 'small') return [first, pages];
      return focus?.area.first === first ? [focus.first, focus.pages] : [first, 3];
    });
  }

  private ends(): Span[] {
    const { first, pages } = this.mix.focus as Focus;
    return [first, first + (pages >> 1) - 2, first + pages - 4].map((page) => [page, 4]);
  }

  private anywhere({ kind, first, pages }: Area, wholeChance: number): Span {
    const { random } = this;
    if (kind !== 'small')
      return random.chance(wholeChance) ? [first, pages] : [first + random.pick(HOT_SPOTS), 1 + random.below(3)];
    if (random.chance(pages <= 4 ? 0.45 : 0.1)) return [first, pages];
    const offset = random.below(pages);
    return [first + offset, 1 + random.below(Math.min(pages - offset, random.chance(0.8) ? 3 : 80))];
  }

  /** Often the first page, which a walk has left behind for longest. */
  private partOf({ first, pages }: Focus): Span {
    const offset = this.random.chance(0.4) ? 0 : this.random.below(pages);
    return [first + offset, 1 + this.random.below(Math.ceil((pages - offset) / 2))];
  }

  /** A driver works on more than it was asked for, and shares a sequence among pages, so neighbours matter. */
  private beside({ area, first, pages }: Focus): Span {
    const sides: Span[] = [
      [area.first, first - area.first],
      [first + pages, area.first + area.pages - first - pages],
    ];
    const present = sides.filter(([, count]) => count > 0);
    return present.length > 0 ? this.random.pick(present) : [first, pages];
  }
}
