// What each kind of step costs in virtual time. These are assumptions, of about the size that a server of today has.

interface CostFacts {
  nanoseconds: number;
  /** Above zero where a loop may consist of such steps alone, since it would then never end. */
  least: number;
  of: string;
}

export const COSTS = {
  access: { nanoseconds: 10, least: 1, of: "a CPU's load or store of a shared field, an entry or a page" },
  lock: { nanoseconds: 20, least: 1, of: 'taking or giving up a lock' },
  transfer: { nanoseconds: 80, least: 0, of: "moving a lock's cache line from another core; movers queue for it" },
  call: { nanoseconds: 50, least: 1, of: "a notifier's callback, a free, or a command to a device" },
  operation: { nanoseconds: 200, least: 1, of: 'starting and ending an operation, such as a system call' },
  fault: { nanoseconds: 300, least: 0, of: 'handling a page fault, beside its locks, entries and pages' },
  clear: { nanoseconds: 200, least: 0, of: 'clearing a page' },
  copy: { nanoseconds: 400, least: 0, of: 'copying a page' },
  device: { nanoseconds: 100, least: 1, of: "a device's load, store or page-table walk" },
  'device-fault': { nanoseconds: 5000, least: 0, of: "getting a device's fault to its driver" },
  spin: { nanoseconds: 2000, least: 0, of: "how long a waiter spins before it sleeps; a spinlock's never sleeps" },
  wake: { nanoseconds: 5000, least: 0, of: 'waking a sleeper, or starting an actor' },
  slack: {
    nanoseconds: 1000,
    least: 0,
    of: 'how far an actor may run ahead of the earliest, except at a contended lock',
  },
} satisfies Record<string, CostFacts>;

export type CostName = keyof typeof COSTS;
/** In nanoseconds. */
export type Costs = Record<CostName, number>;

export const COST_NAMES = Object.keys(COSTS) as CostName[];
export const DEFAULT_COSTS = Object.fromEntries(COST_NAMES.map((name) => [name, COSTS[name].nanoseconds])) as Costs;
export const MOST_COST = 1_000_000;
/** Each step takes up to this share more or less than its cost, by the seed, so that no two loops stay in step. */
export const SCATTER = 0.25;
