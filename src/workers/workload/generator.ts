// Random operations. The generator knows the vocabulary and what the driver offers, and nothing else about it.
import { HPAGE_PAGES } from '../../shared/base/page.js';
import type { Random } from '../../shared/base/random.js';
import { isOffered } from '../operations/device-ops.js';
import { ioctlNames } from '../operations/encode.js';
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
import type { Area, Mix } from './mix.js';
import { type Span, Spans } from './spans.js';

type Kind = (typeof MAPPING_KINDS)[number];
/** A weight, the feature it belongs to, and how to make the operations. */
type Choice = [weight: number, feature: Feature | null, make: (dev: number) => Op[]];

const RW = PROTECTIONS.indexOf('rw');
/** A short program has few draws, and a feature that it never uses is wasted on it. */
const FOCUSED_FEATURE_WEIGHT = 2;

function forked(steps: Op[][]): Op[] {
  return [makeOp('fork'), ...steps.filter((ops) => ops[0]?.name !== 'fork').flat(), makeOp('exit')];
}

export class Generator {
  private readonly spans: Spans;
  private readonly cpuChoices: Choice[];
  private readonly deviceChoices: Choice[];
  private readonly kernelChoices: Choice[];
  private readonly endings: Choice[];

  constructor(
    private readonly mix: Mix,
    private readonly random: Random,
  ) {
    this.spans = new Spans(mix, random);
    const boost = mix.focus ? FOCUSED_FEATURE_WEIGHT : 1;
    const enabled = (choices: Choice[]): Choice[] =>
      choices
        .filter(([weight, feature]) => weight > 0 && (!feature || this.has(feature)))
        .map(([weight, feature, make]) => [feature ? weight * boost : weight, feature, make]);
    this.cpuChoices = enabled(this.listCpuChoices());
    this.deviceChoices = enabled(this.listDeviceChoices());
    this.kernelChoices = enabled([
      [3, 'swap', () => [makeOp('reclaim', CPU, 0, 1 + random.below(8))]],
      [3, 'pressure', () => [makeOp('reclaim', CPU, 0, 1 + random.below(8))]],
      [3, 'compaction', () => [makeOp('compact', CPU, 0, 1 + random.below(8))]],
    ]);
    this.endings = enabled([
      [1, 'oom', () => [makeOp('oom-reap')]],
      [1, 'exit', () => [makeOp('terminate')]],
    ]);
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
    return this.draw(this.cpuChoices, CPU);
  }

  device(dev: number): Op[] {
    return this.draw(this.deviceChoices, dev);
  }

  /** Reclaim or compaction. */
  kernel(): Op[] {
    return this.draw(this.kernelChoices, CPU);
  }

  /** Something that the process does not survive. */
  ending(): Op[] {
    return this.draw(this.endings, CPU);
  }

  anyDevice(): number {
    return this.random.below(this.mix.gpus);
  }

  /** Writes or reads all the pages that operations are likely to touch. */
  sweep(name: 'read' | 'write' | 'read-unlockable' | 'write-unlockable', dev: number = CPU): Op[] {
    return this.spans.likely().map((span) => makeOp(name, dev, ...span, name.includes('write') ? this.value() : 0));
  }

  /** Binds the pages that the threads fight over, by running a job on them. */
  firstJob(): Op[] {
    const write = this.random.chance(0.7);
    return [makeOp(write ? 'submit-write' : 'submit-read', 0, ...this.spans.access(), write ? this.value() : 0)];
  }

  /** Sends those pages to swap or their file. A write that was never recorded is lost only then. */
  pageOut(): Op[] {
    return this.spans.likely().map((span) => this.advise('pageout', span));
  }

  /** Makes memory usable again after these operations, so that they can be done once more. */
  undo(ops: Op[]): Op[] {
    const last = ops.at(-1);
    if (last?.name === 'mprotect' && last.value !== RW) return [{ ...last, value: RW }];
    if (last?.name !== 'munmap') return [];
    return this.mapArea(this.mix.areas.findLast(({ first }) => first <= last.page) as Area, last.page, last.count, RW);
  }

  private draw(choices: Choice[], dev: number): Op[] {
    let ticket = this.random.next() * choices.reduce((total, [weight]) => total + weight, 0);
    return choices.find(([weight]) => (ticket -= weight) < 0)?.[2](dev) ?? [];
  }

  private value(): number {
    return 100 * (1 + this.random.below(999));
  }

  private kindFor({ kind }: Area): Kind {
    const { random } = this;
    if (kind !== 'small') return kind === 'thp' ? 'private' : 'hugetlb';
    if (this.has('special') && random.chance(0.08)) return random.pick(['io', 'mixedmap'] as const);
    return this.has('shared') && random.chance(this.mix.focus ? 0.9 : 0.6)
      ? random.pick(['shared', 'file-shared', 'file-shared', 'file-private'] as const)
      : 'private';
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
    const beyond = (this.mix.areas.at(-1) as Area).first + Math.ceil(area.pages / HPAGE_PAGES + 1) * HPAGE_PAGES;
    const within = area.first + this.random.below(area.pages - count + 1);
    const name = this.random.chance(0.15) ? 'mremap-dontunmap' : 'mremap';
    if (within + count <= page || within >= page + count) return [makeOp(name, CPU, page, count, within)];
    return [makeOp(name, CPU, page, count, beyond), makeOp('mremap', CPU, beyond, count, page)];
  }

  private fork(): Op[] {
    const { random } = this;
    const body = Array.from({ length: random.below(4) }, () =>
      random.chance(0.5) ? this.device(this.anyDevice()) : this.cpu(),
    );
    return forked(body);
  }

  /** A child that works on the device beside its parent: through its own file or the parent's, and maybe after it. */
  private child(dev: number): Op[] {
    const { random } = this;
    const start = isOffered('inherit') && random.chance(0.6) ? [makeOp('inherit', dev)] : [];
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
      makeOp(name, CPU, ...this.spans.access(), name === 'write' ? this.value() : name === 'add' ? 1 : 0),
    ];
    const map = (): Op[] => {
      const area = this.spans.area();
      return this.mapArea(area, ...this.spans.layout(area), random.chance(0.9) ? RW : RW - 1);
    };
    const thp = this.mix.areas.find(({ kind }) => kind === 'thp') as Area;
    // A touch invalidates only where a page has to be copied or taken from a device.
    const touches = !this.mix.focus || this.has('migrate') || this.has('exclusive') ? 1 : 0.3;
    return [
      [5 * touches, null, access('read')],
      [8 * touches, null, access('write')],
      [4, null, map],
      [this.mix.focus ? 3 : 1.5, null, () => [makeOp('munmap', CPU, ...this.spans.layout())]],
      [this.mix.focus ? 5 : 4, null, () => this.protect()],
      [4, null, () => [this.advise('dontneed', this.spans.layout())]],
      [this.mix.focus ? 0.3 : 1.5, 'uffd', () => [makeOp('uffd', CPU, ...this.spans.layout())]],
      [0.3, 'uffd', () => [makeOp('uffd-fill', CPU, 0, 0, 0, random.chance(0.3) ? 1 : 0)]],
      [2, 'mremap', () => this.remap()],
      [2, 'fork', () => this.fork()],
      [6, 'processes', () => this.child(this.random.chance(0.75) ? 0 : this.anyDevice())],
      [this.mix.focus ? 5 : 0.3, 'remove', () => this.unbind(this.random.chance(0.75) ? 0 : this.anyDevice())],
      [5, 'swap', () => [this.advise('pageout', this.spans.access(0.02))]],
      [1.5, 'swap', () => [this.advise('free', this.spans.access(0.02))]],
      [thp ? 1 : 0, 'thp', () => [this.advise('collapse', [thp.first, thp.pages])]],
      [2, 'exclusive', access('add')],
      [1.5, 'pin', access('pin')],
      [2, 'pin', () => [makeOp('unpin')]],
      [1.5, 'signals', () => [makeOp('kill')]],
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
      isOffered(name) ? weight : 0,
      feature,
      (dev) => [makeOp(name, dev, ...span(), name.includes('write') ? this.value() : name === 'add' ? 1 : 0)],
    ];
    const nothing = (): Span => [0, 0];
    const thp = this.mix.areas.find(({ kind }) => kind === 'thp');
    const ioctl = (dev: number): Op[] => [
      { ...makeOp('ioctl', dev, ...this.spans.access()), ioctl: random.pick(ioctlNames()) },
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
      [7, 'ioctl', ioctl],
      // Buffers stay and jobs run on, so these make most of the races that such a device has.
      on(14, null, 'submit-write', () => this.spans.buffer()),
      on(10, null, 'submit-read', () => this.spans.buffer()),
      [isOffered('bind') ? 1.5 : 0, null, bind],
      on(this.mix.focus ? 3 : 10, null, 'unbind', () => this.spans.layout()),
      on(2, null, 'wait', nothing),
    ];
  }
}
