// The map of the one SharedArrayBuffer, in 32-bit words. Untouched parts cost the host nothing.

export const enum Limit {
  actors = 128,
  heldLocks = 48,
  lockLabels = 2048,
  paths = 128,
  traceEvents = 1 << 18,
  remarks = 1 << 18,
  /** In one schedule. */
  turns = 1_000_000,
  failures = 4096,
  /** The failures that any strategy injects into one run. */
  injections = 4,
  frames = 1 << 21,
  /** Pages that hold data past their first word. */
  bodies = 1 << 16,
  probes = 1 << 18,
  /** Exhaustive search: the choices and accesses of one run, and the states of one program. */
  forks = 1 << 15,
  accesses = 1 << 20,
  states = 1 << 19,
}

const enum Size {
  mega = 1 << 18,
}

export const enum Region {
  control = 0,
  actors = 1024,
  /** Module variables of the machine; cleared before each run. */
  statics = actors + Limit.actors * 512,
  /** The same, for those that only keep count of a run and are no part of its state. */
  ledger = statics + 16384,
  pathCounts = ledger + 1024,
  lockCounts = pathCounts + Limit.actors * Limit.paths * 2,
  lockGraph = lockCounts + Limit.actors * Limit.lockLabels * 8,
  profile = lockGraph + 5 * Size.mega,
  tries = profile + 2 * Size.mega,
  schedule = tries + Size.mega,
  script = schedule + 8 * Size.mega,
  trace = script + 8 * Size.mega,
  remarks = trace + Limit.traceEvents * 16,
  /** A word for each 16 bytes of the heap. */
  names = remarks + Limit.remarks * 8,
  marks = names + 16 * Size.mega,
  boards = marks + 16 * Size.mega,
  text = boards + 32 * Size.mega,
  heap = text + 32 * Size.mega,
  tables = heap + 64 * Size.mega,
  frames = tables + 160 * Size.mega,
  bodies = frames + Limit.frames * 32,
  /** For each of the driver's probes: how many runs have passed it, which did last, and whether loading did. */
  probeRuns = bodies + Limit.bodies * 1024,
  probeStamps = probeRuns + Limit.probes,
  probeLoads = probeStamps + Limit.probes,
  /** The probes that this run has passed, and how many they are. */
  probeList = probeLoads + Limit.probes,
  probeCount = probeList + Limit.probes,
  forks = probeCount + 1024,
  accesses = forks + Limit.forks * 16,
  states = accesses + Limit.accesses,
  /** A flag and a list entry for each block of the machine's memory that has been written. */
  soiled = states + Limit.states * 8,
  end = soiled + 6 * Size.mega,
}

/** Words that the main thread reads or writes too. */
export const enum Control {
  /** Set when the run is over for everyone: each actor unwinds at its next scheduling point. */
  halted = Region.control,
  /** Set by the main thread to end a job early. */
  interrupted,
  /** Actor slots in use in this run. */
  actorCount,
  threadsWanted,
  controlled,
  runs,
  /** How often drivers have printed, and how many of those characters are not yet written. */
  prints,
  printBacklog,
  threadsLoaded,
  /** Other machines have a use for every core, so nobody spins. */
  crowded,
  /** Controlled mode: the one actor that may run. On a cache line of its own. */
  turnHolder = Region.control + 32,
  /** For each thread that has loaded: Linux's id of it, or 0. */
  hostThreads = Region.control + 64,
}

export const enum ActorState {
  idle,
  runnable,
  /** About to park; still has to look at the word it waits on. */
  parking,
  parked,
  /** Parked with a deadline. */
  timed,
  /** Controlled mode: waiting for time alone, so it may be chosen at any step. */
  sleeping,
}

/** One actor's record. Only its own thread writes it, but for `state`, `gate`, `signal` and the rwsem queue. */
export const enum Actor {
  state = 0,
  gate,
  signal,
  queueNext,
  queueWrite,
  queueGranted,
  role,
  ordinal,
  argument,
  group,
  booted,

  waitWord = 16,
  waitObject,
  waitLabel,
  waitMode,
  /** A word that holds the awaited actor's id plus one. */
  waitOwner,
  killable,
  parks,
  rcuEpoch,
  deadline, // two words

  heartbeat = 32,
  progress,
  burnt,
  chances,
  key,
  writes,
  priority,
  remaining,
  site,
  output,
  busy,
  depth,
  folioLocks,
  logged,
  operation = 48, // four doubles
  frameCache = 56,
  frameCacheCount,
  work,
  workTicket,
  vmaCache,
  vmaCacheMm,
  vmaCacheStamp,
  /** The rwsem that it holds for read without being counted there, and the writers that wait for that to end. */
  readerSlot = 64,
  slotWatchers,
  /** The process whose operation it is running. */
  process,
  /** The address of the workqueue whose item it is running, or 0 for the system's. */
  workQueue,
  held = 80,
  WORDS = 512,
}

export function actorAt(id: number): number {
  return Region.actors + id * Actor.WORDS;
}

export function createArena(words: number = Region.end): SharedArrayBuffer {
  return new SharedArrayBuffer(words * 4);
}
