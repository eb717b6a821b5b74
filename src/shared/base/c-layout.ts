// The map of a C driver's memory, in bytes. The compiler, the C runtime and the bridge all take it from here.
// As in the arena, untouched parts cost the host nothing.

const MIB = 1 << 20;

export const CMemory = {
  /** Below this is a null pointer. */
  data: 1 << 16,
  /** One slot for each actor: its task, and above that its stack. */
  stacks: 16 * MIB,
  heap: 32 * MIB,
  /** What stands for the machine's mms and VMAs. */
  objects: 224 * MIB,
  /** A `struct page` for each frame of the machine, and then for each page that a driver can register. */
  pages: 288 * MIB,
  /** A byte for each eight of all the above but the pages, which says whether they may be touched. */
  shadow: 544 * MIB,
  /** A word for each eight of the same: the machine's object behind the lock or the notifier that lies there. */
  backing: 580 * MIB,
  /** The data as it was loaded, which each run starts from. */
  image: 724 * MIB,
  /** The bridge's own tables. */
  bridge: 740 * MIB,
  end: 752 * MIB,
} as const;
