// A CPU touch of device-private memory: the owning driver brings the page back.
import { hit, Path } from '../check/paths.js';
import { report } from '../check/report.js';
import { deviceById } from '../device/devices.js';
import type { Device } from '../device/types.js';
import { asDriver } from '../driver/current.js';
import type { AnyDriver } from '../driver/define.js';
import { getPage, trylockFolio, unlockAndPut, waitForUnlock } from '../mm/folio.js';
import { deviceOf } from '../mm/frame.js';
import { lockIfSame } from '../mm/page-table.js';
import { pageOf } from '../mm/pte.js';
import { Shape, shapeOf } from '../mm/tables.js';
import type { Vma } from '../mm/types.js';
import { type Fault, VM_FAULT_ERROR } from '../mm/vm-fault.js';
import { spinUnlockAt } from '../sync/spinlock.js';

/** What `migrateToRam` is given. mmap_lock is held, and the page is locked and has one extra reference. */
export interface DevicePageFault<D = Device> {
  readonly device: D;
  readonly vma: Vma;
  readonly address: number;
  readonly page: number;
  /** The page is mapped as part of a whole huge page. */
  readonly huge: boolean;
}

export function devicePrivateFault({ vma, address, leaf, entry, pte }: Fault): number {
  const page = pageOf(pte);
  if (!lockIfSame(leaf, entry, pte)) return 0;
  const huge = shapeOf(leaf) === Shape.huge;
  const locked = trylockFolio(page);
  if (locked) getPage(page);
  spinUnlockAt(leaf);
  if (!locked) {
    // A reference held while waiting would look like a pin to the migration we wait for.
    waitForUnlock(page);
    return 0;
  }
  const driver = asDriver<AnyDriver>();
  if (!driver.migrateToRam)
    report('api-misuse', 'device memory with no migrateToRam', 'A driver that migrates pages must bring them back.');
  hit(Path.migrateToRam);
  const result = driver.migrateToRam({ device: deviceById(deviceOf(page)), vma, address, page, huge });
  if (typeof result !== 'number' || result & ~VM_FAULT_ERROR) {
    report('api-misuse', 'migrateToRam returned the wrong thing', 'It must return 0, VM_FAULT_SIGBUS or VM_FAULT_OOM.');
  }
  unlockAndPut(page);
  return result;
}
