// Random operations. The generator knows the vocabulary and what the driver offers, and nothing else about it.
import { HPAGE_PAGES } from '../../shared/base/page.js';
import type { Random } from '../../shared/base/random.js';
import type { Feature } from '../program/features.js';
import {
  ADVICE,
  CPU,
  type CpuOpName,
  type DeviceOpName,
  makeOp,
  MAPPING_KINDS,
  type Op,
  PROTECTIONS,
} from '../program/vocabulary.js';
import type { Area, Focus, Mix } from './mix.js';
import { roomBeside } from './places.js';
import { type Span, Spans } from './spans.js';

type Kind = (typeof MAPPING_KINDS)[number];
type Choice = [name: string, weight: number, feature: Feature | null, make: (dev: number) => Op[]];

/** One kind of thing that a process or its device can do. */
export interface Move {
  name: string;
  weight: number;
  by: 'cpu' | 'device' | 'kernel' | 'ending';
  /** One operation, or a few that belong together. */
  make(dev: number): Op[];
}

const RW = PROTECTIONS.indexOf('rw');
/** A short program has few draws, and a feature that it never uses is wasted on it. */
const FOCUSED_FEATURE_WEIGHT = 2;

function forked(steps: Op[][]): Op[] {
  return [makeOp('fork'), ...steps.filter((ops) => ops[0]?.name !== 'fork').flat(), makeOp('exit')];
}

export class Generator {
  private readonly spans: Spans;
  readonly moves: Record<Move['by'], Move[]>;

  constructor(
    readonly mix: Mix,
    private readonly random: Random,
  ) {
    this.spans = new Spans(mix, random);
    const boost = mix.focus ? FOCUSED_FEATURE_WEIGHT : 1;
    const enabled = (by: Move['by'], choices: Choice[]): Move[] =>
      choices
        .filter(([, weight, feature]) => weight > 0 && (!feature || this.has(feature)))
        .map(([name, weight, feature, make]) => ({ name, weight: feature ? weight * boost : weight, by, make }));
    const some = (name: CpuOpName) => (): Op[] => [makeOp(name, CPU, 0, 1 + random.below(8))];
    this.moves = {
      cpu: enabled('cpu', this.listCpuChoices()),
      device: enabled('device', this.listDeviceChoices()),
      kernel: enabled('kernel', [
        ['reclaim', 3, 'swap', some('reclaim')],
        ['reclaim', 3, 'pressure', some('reclaim')],
        ['compact', 3, 'compaction', some('compact')],
      ]),
      ending: enabled('ending', [
        ['oom-reap', 1, 'oom', () => [makeOp('oom-reap')]],
        ['terminate', 1, 'exit', () => [makeOp('terminate')]],
      ]),
    };
  }

  offers(name: DeviceOpName): boolean {
    return this.mix.rig.offers.includes(name);
  }

  has(feature: Feature): boolean {
    return this.mix.features.includes(feature);
  }

  /** Maps every area. */
  setup(): Op[] {
    return this.mix.areas.flatMap((area) => this.mapArea(area, area.first, area.pages, RW));
  }

  /** Each of these gives one operation or a few that belong together; none if its features are all off. */
  cpu(): Op[] {
    return this.draw(this.moves.cpu, CPU);
  }

  device(dev: number): Op[] {
    return this.draw(this.moves.device, dev);
  }

  /** Reclaim or compaction. */
  kernel(): Op[] {
    return this.draw(this.moves.kernel, CPU);
  }

  /** Something that the process does not survive. */
  ending(): Op[] {
    return this.draw(this.moves.ending, CPU);
  }

  anyDevice(): number {
    return this.random.below(this.mix.rig.gpus);
  }

  /** Mostly the first, since most races are within one mirror. */
  usualDevice(): number {
    return this.random.chance(0.75) ? 0 : this.anyDevice();
  }

  /** Writes or reads all the pages that operations are likely to touch. */
  sweep(name: 'read' | 'write' | 'read-unlockable' | 'write-unlockable', dev: number = CPU): Op[] {
    return this.spans.likely().map((span) => makeOp(name, dev, ...span, name.includes('write') ? this.value() : 0));
  }

  readBack(): Op[] {
    return this.spans.telling().map((span) => makeOp('read', CPU, ...span));
  }

  /** The CPU or a device reads or writes the pages in play. */
  touch(): Op[] {
    const { random } = this;
    const write = random.chance(0.5);
    const span = this.spans.touch();
    if (random.chance(0.5)) return [makeOp(write ? 'write' : 'read', CPU, ...span, write ? this.value() : 0)];
    const name = write ? 'write-unlockable' : 'read-unlockable';
    return [makeOp(name, this.usualDevice(), ...span, write ? this.value() : 0)];
  }

  /** The first device reads or writes all that the threads fight over. */
  pass(): Op[] {
    const { first, pages } = this.mix.focus as Focus;
    const name = this.random.pick(['read', 'read-unlockable', 'write', 'write-unlockable'] as const);
    return [makeOp(name, 0, first, pages, name.includes('write') ? this.value() : 0)];
  }

  /** Invalidates the pages, and leaves them fit for another access. */
  disturb(span: Span): Op[] {
    const { area } = this.mix.focus as Focus;
    const [page, count] = area.kind === 'hugetlb' ? [area.first, HPAGE_PAGES] : span;
    const protect = (prot: number): Op => makeOp('mprotect', CPU, page, count, prot);
    return this.random.pick([
      (): Op[] => [this.advise('dontneed', [page, count])],
      (): Op[] => [this.advise(this.has('swap') ? 'pageout' : 'dontneed', [page, count])],
      (): Op[] => this.mapArea(area, page, count, RW),
      (): Op[] => [protect(RW - 1), protect(RW)],
    ])();
  }

  /** Binds the pages that the threads fight over, by running a job on them. */
  firstJob(): Op[] {
    const write = this.random.chance(0.7);
    return [makeOp(write ? 'submit-write' : 'submit-read', 0, ...this.spans.access(), write ? this.value() : 0)];
  }

  /** Sends those pages to swap or their file. A write that was never recorded is lost only then. */
  pageOut(): Op[] {
    return this.spans.telling().map((span) => this.advise('pageout', span));
  }

  /** Makes memory usable again after these operations, so that they can be done once more. */
  undo(ops: Op[]): Op[] {
    const last = ops.at(-1);
    if (last?.name === 'mprotect' && last.value !== RW) return [{ ...last, value: RW }];
    if (last?.name !== 'munmap') return [];
    return this.mapArea(this.mix.areas.findLast(({ first }) => first <= last.page) as Area, last.page, last.count, RW);
  }

  private draw(moves: Move[], dev: number): Op[] {
    return this.random.weighted(moves, ({ weight }) => weight)?.make(dev) ?? [];
  }

  private value(): number {
    return 100 * (1 + this.random.below(999));
  }

  private kindFor({ kind, first }: Area): Kind {
    const { random } = this;
    if (kind !== 'small') return kind === 'thp' ? 'private' : 'hugetlb';
    if (this.has('special') && random.chance(0.08)) return random.pick(['io', 'mixedmap'] as const);
    if (!this.has('shared') || !random.chance(this.mix.focus ? 0.9 : 0.6)) return 'private';
    // The file has no pages below page 0.
    return first < 0 ? 'shared' : random.pick(['shared', 'file-shared', 'file-shared', 'file-private'] as const);
  }

  private mapArea(area: Area, page: number, count: number, prot: number): Op[] {
    const ops = [makeOp('mmap', CPU, page, count, prot, MAPPING_KINDS.indexOf(this.kindFor(area)))];
    if (area.kind === 'thp') ops.push(this.advise('hugepage', [page, count]));
    if (this.has('uffd') && this.random.chance(area.kind === 'thp' ? 0.15 : 0.85))
      ops.push(makeOp('uffd', CPU, page, count));
    return ops;
  }

  private advise(advice: (typeof ADVICE)[number], span: Span): Op {
    return makeOp('madvise', CPU, ...span, 0, ADVICE.indexOf(advice));
  }

  /** Mostly takes a right away, and may give it back: one that is there already changes nothing. */
  private protect(): Op[] {
    const span = this.spans.layout();
    const to = (prot: number): Op => makeOp('mprotect', CPU, ...span, prot);
    if (this.random.chance(this.mix.focus ? 0.05 : 0.4)) return [to(RW)];
    const restrict = to(this.random.chance(0.7) ? RW - 1 : 0);
    return this.random.chance(0.25) ? [restrict, to(RW)] : [restrict];
  }

  private remap(): Op[] {
    const area = this.spans.area();
    const [page, count] = this.spans.layout(area);
    const beyond = roomBeside(this.mix.areas, area.pages);
    const within = area.first + this.random.below(area.pages - count + 1);
    const name = this.random.chance(0.15) ? 'mremap-dontunmap' : 'mremap';
    if (within + count <= page || within >= page + count) return [makeOp(name, CPU, page, count, within)];
    return [makeOp(name, CPU, page, count, beyond), makeOp('mremap', CPU, beyond, count, page)];
  }

  private fork(): Op[] {
    const { random } = this;
    const body = Array.from({ length: random.below(4) }, () =>
      random.chance(0.4) ? this.touch() : random.chance(0.5) ? this.device(this.anyDevice()) : this.cpu(),
    );
    return forked(body);
  }

  /** A child that works on the device beside its parent: through its own file or the parent's, and maybe after it. */
  private child(dev: number): Op[] {
    const { random } = this;
    const start = this.offers('inherit') && random.chance(0.6) ? [makeOp('inherit', dev)] : [];
    const steps = Array.from({ length: 1 + random.below(4) }, () =>
      random.chance(0.75) ? this.device(dev) : this.cpu(),
    );
    // A long run has little to do once its first process has gone.
    if (random.chance(this.mix.focus ? 0.25 : 0.003))
      steps.splice(random.below(steps.length + 1), 0, [makeOp('exit-parent')]);
    return forked([start, ...steps]);
  }

  /** An open file stays with the instance that has gone, until it is closed. */
  private unbind(dev: number): Op[] {
    const names = this.mix.focus && this.random.chance(0.5) ? ['remove'] : ['remove', 'probe', 'close'];
    return names.map((name) => makeOp(name as DeviceOpName, dev));
  }

  private listCpuChoices(): Choice[] {
    const { random } = this;
    const access = (name: CpuOpName) => (): Op[] => [
      makeOp(name, CPU, ...this.spans.touch(), name === 'write' ? this.value() : name === 'add' ? 1 : 0),
    ];
    const map = (): Op[] => {
      const area = this.spans.area();
      return this.mapArea(area, ...this.spans.layout(area), random.chance(0.9) ? RW : RW - 1);
    };
    const thp = this.mix.areas.find(({ kind }) => kind === 'thp') as Area;
    // A touch invalidates only where a page has to be copied or taken from a device.
    const touches = !this.mix.focus || this.has('migrate') || this.has('exclusive') ? 1 : 0.3;
    return [
      ['read', 5 * touches, null, access('read')],
      ['write', 8 * touches, null, access('write')],
      ['mmap', 4, null, map],
      ['munmap', this.mix.focus ? 3 : 1.5, null, () => [makeOp('munmap', CPU, ...this.spans.layout())]],
      ['mprotect', this.mix.focus ? 5 : 4, null, () => this.protect()],
      ['dontneed', 4, null, () => [this.advise('dontneed', this.spans.layout())]],
      ['uffd', this.mix.focus ? 0.3 : 1.5, 'uffd', () => [makeOp('uffd', CPU, ...this.spans.layout())]],
      ['uffd-fill', 0.3, 'uffd', () => [makeOp('uffd-fill', CPU, 0, 0, 0, random.chance(0.3) ? 1 : 0)]],
      ['mremap', 2, 'mremap', () => this.remap()],
      ['fork', 2, 'fork', () => this.fork()],
      ['child', 6, 'processes', () => this.child(this.usualDevice())],
      ['remove', this.mix.focus ? 5 : 0.3, 'remove', () => this.unbind(this.usualDevice())],
      ['pageout', 5, 'swap', () => [this.advise('pageout', this.spans.access(0.02))]],
      ['free', 1.5, 'swap', () => [this.advise('free', this.spans.access(0.02))]],
      ['collapse', thp ? 1 : 0, 'thp', () => [this.advise('collapse', [thp.first, thp.pages])]],
      ['add', 2, 'exclusive', access('add')],
      ['pin', 1.5, 'pin', access('pin')],
      ['unpin', 2, 'pin', () => [makeOp('unpin')]],
      ['kill', 1.5, 'signals', () => [makeOp('kill')]],
    ];
  }

  private listDeviceChoices(): Choice[] {
    const { random } = this;
    const on = (
      weight: number,
      feature: Feature | null,
      name: DeviceOpName,
      span = (): Span => this.spans.access(),
    ): Choice => [
      `dev ${name}`,
      this.offers(name) ? weight : 0,
      feature,
      (dev) => [makeOp(name, dev, ...span(), name.includes('write') ? this.value() : name === 'add' ? 1 : 0)],
    ];
    const nothing = (): Span => [0, 0];
    const thp = this.mix.areas.find(({ kind }) => kind === 'thp');
    const { ioctls } = this.mix.rig;
    const ioctl = (name: string): Choice => [
      `ioctl ${name}`,
      7 / ioctls.length,
      'ioctl',
      (dev) => [{ ...makeOp('ioctl', dev, ...this.spans.access()), ioctl: name }],
    ];
    // The plain fault only fails on a page that userfaultfd has yet to supply.
    const plain = this.has('uffd') ? 1 : 2;
    const bind = (dev: number): Op[] => [makeOp('bind', dev, ...this.spans.buffer(), random.chance(0.7) ? RW : RW - 1)];
    return [
      on(plain, null, 'read'),
      on(5, null, 'read-unlockable'),
      on(plain, null, 'write'),
      on(5, null, 'write-unlockable'),
      on(1, null, 'snapshot'),
      on(5, 'migrate', 'migrate'),
      on(thp ? 2 : 0, 'migrate', 'migrate-huge', () => [(thp as Area).first, HPAGE_PAGES]),
      on(1.5, 'migrate', 'migrate-back', () => this.spans.access(0.2)),
      on(0.7, 'migrate', 'evict', nothing),
      on(3, 'exclusive', 'exclusive'),
      on(3, 'exclusive', 'add'),
      on(0.3, 'exclusive', 'check-exclusive'),
      on(0.7, 'close', 'close', nothing),
      ...ioctls.map(ioctl),
      // Buffers stay and jobs run on, so these make most of the races that such a device has.
      on(14, null, 'submit-write', () => this.spans.buffer()),
      on(10, null, 'submit-read', () => this.spans.buffer()),
      ['dev bind', this.offers('bind') ? 1.5 : 0, null, bind],
      on(this.mix.focus ? 3 : 10, null, 'unbind', () => this.spans.layout()),
      on(2, null, 'wait', nothing),
    ];
  }
}
