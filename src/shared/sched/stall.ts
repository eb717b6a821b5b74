/** The workload fills this in. */
export const stallWatch = {
  /** The run is getting nowhere. Starts an actor for something that is bound to happen in the end, if there is any. */
  rescue: (): boolean => false,
};
