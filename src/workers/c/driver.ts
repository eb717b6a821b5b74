// Makes a driver of a C module: each part that its table has becomes a callback that calls into it.
import { settings } from '../../shared/actor/cpu.js';
import { NOTIFIER_EVENTS } from '../../shared/base/notifier-events.js';
import { pagesIn } from '../../shared/base/page.js';
import type { DevicePageFault } from '../../shared/fault/device-fault.js';
import { type Device, deviceById } from '../../shared/frames/pgmap.js';
import { zoneRules } from '../../shared/frames/zones.js';
import { defineDriver } from '../../shared/framework/define.js';
import type { AnyDriver, DeviceFault, Mirror } from '../../shared/framework/driver.js';
import { foreignCode } from '../../shared/log/site.js';
import { int } from '../../shared/memory/struct.js';
import { clearListedObjects, forgetListedObjects } from './backing.js';
import { frameIn } from './frames.js';
import { checkHeapLeaks, withBuffer } from './heap.js';
import { IMPORTS } from './imports.js';
import { entries, inC, instantiate, resetData } from './instance.js';
import { JOB_PARTS } from './jobs.js';
import { cBytes, cWords, textAt } from './memory.js';
import { pfnOf, whileFreeing } from './pfns.js';

const fields = { /** The address of its `struct mirrorlab_context`. */ $c: int };
type CDevice = Device & { $c: number };
type CMirror = Mirror<typeof fields> & { device: CDevice };

/** As in mirrorlab.h. */
const enum PageState {
  valid = 1,
  write = 2,
  huge = 4,
  zero = 8,
  device = 16,
  error = 32,
}

function describeState(state: number): string {
  if (state & PageState.error) return 'error';
  if (!(state & PageState.valid)) return 'none';
  if (state & PageState.zero) return 'zero';
  return `${state & PageState.device ? 'dev-' : ''}${state & PageState.huge ? 'huge-' : ''}${state & PageState.write ? 'w' : 'r'}`;
}

const onRange =
  (entry: string) =>
  (mirror: CMirror, start: number, end: number): number =>
    inC((c) => c[entry](mirror.$c, start, end));

/** Those that every C driver has. */
const COMMON = {
  ownNotifiers: true,
  processContext: true,
  fields,
  deviceFields: fields,

  moduleInit(): number {
    resetData();
    clearListedObjects();
    for (let id = 0; id < settings.gpus; id++) deviceById<CDevice>(id).$c = inC((c) => c.new_device(id));
    return inC((c) => c.module_init());
  },

  moduleExit: (): void => void inC((c) => c.module_exit()),

  $unload(): void {
    if (settings.checks) checkHeapLeaks();
    forgetListedObjects();
  },

  open(mirror: CMirror): number {
    const context = inC((c) => c.open(mirror.$ref, mirror.device.$c));
    if (context > 0) mirror.$c = context;
    return Math.min(0, context);
  },

  close: (mirror: CMirror): void => void inC((c) => c.close(mirror.$c)),
  migrateToRam: ({ page, vma, address }: DevicePageFault): number =>
    inC((c) => c.migrate_to_ram(pfnOf(page), vma.$ref, address)),
  folioFree: (page: number): void => whileFreeing(page, (pfn) => inC((c) => c.page_free(pfn))),
};

const fault = (mirror: CMirror, { start, end, write, unlockable }: DeviceFault, values: number = 0): number =>
  inC((c) => c.access(mirror.$c, start, end, write, unlockable, values));

/** By the names that the runtime's table.c declares. */
const OPTIONAL: Record<string, object> = {
  fault: { fault },
  faultAtomic: { faultAtomic: (mirror: CMirror, address: number) => inC((c) => c.fault_atomic(mirror.$c, address)) },
  migrate: { migrate: onRange('migrate') },
  migrateBack: { migrateBack: onRange('migrate_back') },
  exclusive: { exclusive: onRange('exclusive') },
  evict: { evict: (device: CDevice) => inC((c) => c.evict(device.$c)) },
  submit: JOB_PARTS,
  inherited: { $isPrivate: false },

  probe: {
    probe: (device: CDevice) => inC((c) => c.probe((device.$c ||= c.new_device(device.id)))),
    remove: (device: CDevice) => inC((c) => c.remove(device.$c)),
  },

  access: {
    fault,
    $access: (mirror: CMirror, access: DeviceFault, values: number[]) =>
      withBuffer(4 * values.length, (at) => {
        cWords.set(values, at >> 2);
        const error = fault(mirror, access, at);
        values.forEach((_, i) => (values[i] = cWords[(at >> 2) + i] >>> 0));
        return error;
      }),
  },

  snapshot: {
    $snapshot: (mirror: CMirror, start: number, end: number, states: string[]) =>
      withBuffer(pagesIn(start, end), (at) => {
        const error = inC((c) => c.snapshot(mirror.$c, start, end, at));
        for (const state of cBytes.subarray(at, at + pagesIn(start, end))) states.push(describeState(state));
        return error;
      }),
  },
};

/** Throws a TypeError if the table is not whole. */
export function makeCDriver(): AnyDriver {
  const parts = { ...COMMON, name: 'C driver', $isPrivate: true, ioctls: {} as Record<string, unknown> };
  let ioctls = 0;
  const declare = (part: number, name: number): void => {
    const index = ioctls;
    if (textAt(part) === 'name') parts.name = textAt(name);
    else if (textAt(part) === 'pinnedEntries')
      Object.assign(parts, { pinnedEntries: { heeds: NOTIFIER_EVENTS.filter((_, bit) => name & (1 << bit)) } });
    else if (textAt(part) !== 'ioctl') Object.assign(parts, OPTIONAL[textAt(part)]);
    else {
      ioctls++;
      parts.ioctls[textAt(name)] = (mirror: CMirror, start: number, end: number) =>
        inC((c) => c.ioctl(mirror.$c, start, end, index));
    }
  };
  foreignCode.frameIn = frameIn;
  zoneRules.hasOwnLimits = true;
  instantiate({ ...IMPORTS, ml_declare: declare });
  entries().describe();
  if (!('fault' in parts || 'submit' in parts))
    throw new TypeError(
      'there is no "const struct mirrorlab_driver mirrorlab_driver" with fault, access or submit; "mirrorlab init my-driver.c" shows one',
    );
  return defineDriver(parts as never);
}
