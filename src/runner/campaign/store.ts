// Writes a soak folder. Replacing soak.json is the one step that commits: replay files are there before it names
// them, and go only after it has stopped naming them. So a kill at any moment leaves the old state or the new one.
import { closeSync, existsSync, fsyncSync, openSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileProblem, InputError } from '../io/errors.js';
import { makeFolder } from '../io/files.js';
import { toJson } from '../io/json.js';
import { readStateIfAny } from './folder.js';
import { emptyState, JUNIT_FILE, REPLAY_NAME, REPLAYS, type State, STATE_FILE } from './format.js';
import { formatJunit } from './junit.js';
import { FolderLock } from './lock.js';

const PARTIAL = 'soak.partial';

function flush(path: string, text?: string): void {
  const fd = openSync(path, text === undefined ? 'r' : 'w');
  try {
    if (text !== undefined) writeFileSync(fd, text);
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}

/** Makes a rename outlast a power cut, where the system can. */
function flushFolder(dir: string): void {
  try {
    flush(dir);
  } catch (error) {
    if (!['EISDIR', 'EINVAL', 'EPERM', 'ENOTSUP'].includes((error as NodeJS.ErrnoException).code ?? '')) throw error;
  }
}

function writeProblem(path: string, cause: unknown): InputError {
  if (cause instanceof InputError) return cause;
  const problem = fileProblem(path, cause);
  if (!['ENOSPC', 'EDQUOT', 'EFBIG'].includes((cause as NodeJS.ErrnoException).code ?? '')) return problem;
  return new InputError(`${problem.message}. All that was counted is kept; make room, and run the same command again`);
}

export class Store {
  /** Replay files that the next commit may need, by name. */
  readonly newReplays = new Map<string, string>();

  private constructor(
    readonly dir: string,
    readonly state: State,
    private readonly lock: FolderLock,
  ) {}

  /** Makes the folder if need be, and locks it until `close`. */
  static async open(dir: string): Promise<Store> {
    let lock: FolderLock | undefined;
    try {
      makeFolder(dir);
      lock = await FolderLock.take(dir);
      const store = new Store(dir, readStateIfAny(dir) ?? emptyState(), lock);
      store.forgetDeletedReplays();
      return store;
    } catch (cause) {
      lock?.release();
      throw writeProblem(dir, cause);
    }
  }

  /** The state on disk is whole even if this throws. */
  commit(): void {
    const { dir, state } = this;
    const replays = join(dir, REPLAYS);
    this.forgetDeletedReplays();
    const wanted = new Set(state.examples.map(({ replay }) => replay?.file));
    const added = [...this.newReplays].filter(([name]) => wanted.has(name));
    this.lock.assertHeld();
    try {
      if (added.length > 0) {
        // A folder with replays and no soak.json is taken for a damaged one.
        if (!readdirSync(dir).includes(STATE_FILE)) this.replace(STATE_FILE, JSON.stringify(emptyState()));
        makeFolder(replays);
        for (const [name, text] of added) this.replace(join(REPLAYS, name), text);
        flushFolder(replays);
      }
      this.newReplays.clear();
      this.replace(STATE_FILE, `${toJson(state)}\n`);
      flushFolder(dir);
      this.replace(JUNIT_FILE, formatJunit(state, dir));
      makeFolder(replays);
      for (const name of readdirSync(replays))
        if (REPLAY_NAME.test(name) && !wanted.has(name)) rmSync(join(replays, name));
    } catch (cause) {
      throw writeProblem(dir, cause);
    }
  }

  close(): void {
    this.lock.release();
  }

  /** The next sighting then gives a new one, however large. */
  private forgetDeletedReplays(): void {
    for (const example of this.state.examples) {
      const file = example.replay?.file;
      if (file && !this.newReplays.has(file) && !existsSync(join(this.dir, REPLAYS, file))) delete example.replay;
    }
  }

  private replace(name: string, text: string): void {
    const partial = join(this.dir, PARTIAL);
    try {
      flush(partial, text);
      this.lock.assertHeld();
      renameSync(partial, join(this.dir, name));
    } catch (cause) {
      rmSync(partial, { force: true });
      throw writeProblem(join(this.dir, name), cause);
    }
  }
}
