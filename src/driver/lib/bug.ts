/** What `mirrorlab bugs` says of a faulty driver. Each file in bugs/ exports one as `bug`, beside its driver. */
export interface Bug {
  /** The kinds of finding that name it. */
  kinds: string[];
  /** The driver without the mistake, as a --driver value. `fixed:NAME` is the file's own `fixed` export. */
  fixed: string;
  origin: string;
}
