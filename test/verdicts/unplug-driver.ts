// A driver that can be unplugged while in use. It is correct unless `--option bug=...` plants one.
import * as k from 'mirrorlab';

const has = (bug: string) => k.driverOption('bug') === bug;

/** Lasts from probe to remove. `unplug` guards the pointer to it. */
const Registers = k.struct('registers', { calls: k.int, ticks: k.int, watchdog: k.DelayedWork, stats: k.Work });
type Regs = InstanceType<typeof Registers>;

const driverFields = { urgent: k.Workqueue, ordinary: k.Workqueue, files: k.int };
const processFields = { files: k.int };
const deviceFields = { unplug: k.Srcu, unplugged: k.bool, registers: k.ref<Regs>(), pages: k.int };
type Device = k.Mirror<Record<never, never>, typeof deviceFields>['device'];
const state = () => k.driverState<typeof driverFields>();

const STATS = k.workFunction('stats', (work) => void k.atomicAddReturn(k.containerOf(work, Registers), 'ticks', 1));

const WATCHDOG = k.workFunction('watchdog', (work) => {
  const { stats } = k.containerOf(work, Registers);
  stats.queue(state().ordinary);
  if (has('flush')) stats.flush();
});

/** One for each address space, however many files it has open. */
const Watcher = k.struct('watcher', { notifier: k.MmuNotifier, events: k.int });
const WATCHING = k.notifierOps({
  allocNotifier: () => k.kzalloc(Watcher, k.GFP_KERNEL)?.notifier ?? -k.ENOMEM,
  freeNotifier: (notifier) => k.kfree(k.containerOf(notifier, Watcher)),
  invalidateRangeStart: (notifier) => (k.atomicAddReturn(k.containerOf(notifier, Watcher), 'events', 1), 0),
});

/** As between drm_dev_enter and drm_dev_exit. */
function whilePlugged(device: Device, body: (registers: Regs) => number): number {
  const index = device.unplug.readLock();
  const result = device.unplugged ? -k.ENODEV : body(device.registers!);
  device.unplug.readUnlock(index);
  return result;
}

function poke(registers: Regs): number {
  k.atomicAddReturn(registers, 'calls', 1);
  registers.watchdog.mod(2, state().urgent);
  return 0;
}

function countFile(mirror: k.Mirror, change: number): void {
  k.warnOn(k.atomicAddReturn(state(), 'files', change) < 0, 'more closes than opens');
  k.warnOn(k.atomicAddReturn(k.processState<typeof processFields>(mirror), 'files', change) < 0, 'in one process');
}

/** A page stays if it is busy or there is no memory for it, so this goes on until none is in use. */
function evictAll(device: Device): void {
  for (; device.pages > 0; k.msleep(1)) k.dmirror.evict(device);
}

/** Needs mmap_lock. */
function migratePage(device: Device, vma: k.Vma, start: number): void {
  const flags = k.MIGRATE_VMA_SELECT_SYSTEM;
  const args = k.migrateVma({ vma, start, end: start + k.PAGE_SIZE, flags, pgmapOwner: device });
  if (k.migrateVmaSetup(args) < 0) return;
  const from = k.migratePfnToPage(args.src[0]);
  const to = args.src[0] & k.MIGRATE_PFN_MIGRATE ? k.allocDevicePages(device, 0) : 0;
  if (to !== 0) {
    k.atomicAddReturn(device, 'pages', 1);
    if (from !== 0) k.copyPages(to, from, 1);
    else k.clearPages(to, 1);
    args.dst[0] = k.migratePfn(to);
  }
  k.migrateVmaPages(args);
  k.migrateVmaFinalize(args);
}

export default k.deriveDriver(k.dmirror, {
  name: 'unplug',
  options: { bug: ['none', 'no-eviction', 'unguarded-ioctl', 'no-grace-period', 'no-cancel', 'flush'] },
  processContext: true,
  fields: { watcher: k.ref<k.MmuNotifier>() },
  driverFields,
  processFields,
  deviceFields,

  moduleInit() {
    state().urgent.init(k.WQ_MEM_RECLAIM);
    state().ordinary.init();
    return 0;
  },

  moduleExit() {
    k.warnOn(state().files !== 0, 'a file is open');
    k.mmuNotifierSynchronize();
    state().urgent.destroy();
    state().ordinary.destroy();
  },

  probe(device) {
    const registers = k.kzalloc(Registers, k.GFP_KERNEL);
    if (!registers) return -k.ENOMEM;
    registers.watchdog.init(WATCHDOG);
    registers.stats.init(STATS);
    const err = k.memremapPages(device);
    if (err) k.kfree(registers);
    else device.registers = registers;
    return err;
  },

  remove(device) {
    const registers = device.registers!;
    device.unplugged = true;
    if (!has('no-grace-period')) device.unplug.synchronize();
    if (!has('no-cancel')) registers.watchdog.cancelSync();
    registers.stats.cancelSync();
    if (!has('no-eviction')) evictAll(device);
    k.memunmapPages(device);
    k.kfree(registers);
  },

  open(mirror) {
    const notifier = k.mmuNotifierGet(WATCHING, mirror.mm);
    if (typeof notifier === 'number') return notifier;
    mirror.watcher = notifier;
    countFile(mirror, 1);
    return 0;
  },

  close(mirror) {
    countFile(mirror, -1);
    k.mmuNotifierPut(mirror.watcher!);
  },

  migrate({ mm, device }, start, end) {
    if (k.current().mm !== mm) return -k.EINVAL;
    return whilePlugged(device, (registers) => {
      k.mmapReadLock(mm);
      for (let address = start; address < end; address += k.PAGE_SIZE) {
        const vma = k.vmaLookup(mm, address);
        if (vma && vma.flags & k.VM_READ) migratePage(device, vma, address);
      }
      k.mmapReadUnlock(mm);
      return poke(registers);
    });
  },

  folioFree: (page) => void k.atomicAddReturn(k.pageDevice(page) as Device, 'pages', -1),

  ioctls: {
    poke: ({ device }) => (has('unguarded-ioctl') ? poke(device.registers!) : whilePlugged(device, poke)),
    owner: ({ mm }) => (k.current().mm === mm ? 0 : -k.EPERM),
  },
});
