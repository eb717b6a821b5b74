// Makes npm's clang and wasm-ld, which work on files in memory, behave as the system's programs do:
//   node npm-tool.js PACKAGE_ENTRY clang|wasm-ld ARGUMENT...
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Reachable } from './reachable.js';
import { forcedIncludes, includeFolders, mapPaths } from './user-flags.js';

interface Tree {
  [name: string]: Tree | Uint8Array;
}

interface Package {
  commands: Record<string, (args: string[] | null, files: Tree, options: object) => Promise<Tree>>;
  Exit: new () => Error;
}

/** Where the machine's files appear, since the package has a /usr and a /tmp of its own. */
const HOST = '/mirrorlab-host';

/** The package's file system ignores "..", so clang's own goes on top of it. */
const OVERLAY = { version: 0, roots: [{ type: 'directory-remap', name: HOST, 'external-contents': HOST }] };

const [entry, tool, ...args] = process.argv.slice(2);
const { commands, Exit } = (await import(pathToFileURL(entry).href)) as Package;
const local = new Map(readdirSync('.').map((name) => [name, readFileSync(name)]));

function treeOf(files: Iterable<[string, Uint8Array]>): Tree {
  const root: Tree = {};
  for (const [path, content] of files) {
    const names = path.split('/').filter(Boolean);
    let folder = root;
    for (const name of names.slice(0, -1))
      folder = (Object.hasOwn(folder, name) ? folder[name] : (folder[name] = {})) as Tree;
    folder[names[names.length - 1]] = content;
  }
  return root;
}

function onHost(path: string): string {
  return isAbsolute(path) ? HOST + path : path;
}

function offHost(printed: Buffer[]): string {
  return Buffer.concat(printed).toString().replaceAll(HOST, '');
}

async function run(words: string[], files: Tree): Promise<{ output: string; messages: string; made?: Tree }> {
  const [output, messages]: Buffer[][] = [[], []];
  const into = (list: Buffer[]) => (bytes: Uint8Array | null) => bytes && list.push(Buffer.from(bytes));
  const options = { stdout: into(output), stderr: into(messages), decodeASCII: false };
  const made = await commands[tool](words, files, options).catch((error: unknown) => {
    if (error instanceof Exit) return undefined;
    throw error;
  });
  return { output: offHost(output), messages: offHost(messages), made };
}

async function compile(): ReturnType<typeof run> {
  const source = args[args.indexOf('-c') + 1];
  const reachable = new Reachable(includeFolders(args));
  for (const text of local.values()) reachable.follow(text);
  for (const name of [source, ...forcedIncludes(args)]) reachable.add(name, ['/']);
  const words = [
    ...mapPaths(args, onHost).map((word) => (word === source ? onHost(word) : word)),
    ...[`-ffile-prefix-map=${HOST}/=/`, '-ivfsoverlay', 'overlay.json'],
  ];
  local.set('overlay.json', Buffer.from(JSON.stringify(OVERLAY)));
  for (;;) {
    const result = await run(words, { ...treeOf(local), [HOST.slice(1)]: treeOf(reachable.files) });
    const missed = /fatal error: '(.+)' file not found/.exec(result.messages)?.[1];
    if (!missed || !reachable.addMissed(missed)) return result;
  }
}

// Loading it first is the only way to keep its progress off standard output.
await commands[tool](null, {}, { fetchProgress: () => undefined });
const { output, messages, made } = await (tool === 'clang' ? compile() : run(args, treeOf(local)));
for (const [name, content] of Object.entries(made ?? {}))
  if (content instanceof Uint8Array && !local.has(name)) writeFileSync(name, content);
process.stdout.write(output);
process.stderr.write(messages);
process.exitCode = made ? 0 : 1;
