// All that differs between the versions of Linux that the machine can follow. docs/model.md has the same table.

/** What a kernel does where versions differ. The machine asks this, and never for a version. */
export interface KernelRules {
  /** Migration splits a huge folio that ordinary entries map, and moves its pages. Otherwise it passes over them. */
  migrationSplitsFolios: boolean;
  /** Migration splits a huge system page even when it selects only device pages. */
  migrationSplitsUnselected: boolean;
  /** Exclusive access to the first page of a huge folio converts every entry that maps the folio. */
  exclusiveTakesFolio: boolean;
  /** A range fault that runs out of memory gives -ENOMEM. Otherwise it gives -EFAULT. */
  rangeFaultTellsNoMemory: boolean;
  /** A CPU fault locks a device page for `migrateToRam`. Otherwise it holds only a reference. */
  faultLocksDevicePage: boolean;
  /** Lockdep takes the start of a fence's signalling section for a trylock, so any lock may be held there. */
  signallingIsTrylock: boolean;
}

const V6_12: KernelRules = {
  migrationSplitsFolios: false,
  migrationSplitsUnselected: true,
  exclusiveTakesFolio: true,
  rangeFaultTellsNoMemory: false,
  faultLocksDevicePage: false,
  signallingIsTrylock: false,
};

/** Oldest first. */
export const KERNELS = {
  '6.12': V6_12,
  latest: {
    ...V6_12,
    migrationSplitsFolios: true,
    migrationSplitsUnselected: false,
    exclusiveTakesFolio: false,
    rangeFaultTellsNoMemory: true,
    faultLocksDevicePage: true,
    signallingIsTrylock: true,
  },
} satisfies Record<string, KernelRules>;

export type LinuxVersion = keyof typeof KERNELS;
