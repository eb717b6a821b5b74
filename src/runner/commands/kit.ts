// What the commands share: flags, Ctrl-C, and the way they end.
import { type Command, InvalidArgumentError, Option } from 'commander';
import { KERNELS } from '../../shared/base/linux.js';
import { Exit } from '../io/errors.js';
import { toJson } from '../io/json.js';
import { clearProgress } from '../io/progress.js';
import { writeAll } from '../io/streams.js';
import { print, printToStderr } from '../io/text.js';
import { splitFlags } from '../options/c-options.js';
import type { CommonOptions } from '../options/options.js';

export interface CommonFlags extends Omit<CommonOptions, 'driverOptions' | 'signal'> {
  json?: boolean;
  option?: Record<string, string>;
}

export function integer(text: string): number {
  if (/^\s*(\d+|0x[\da-f]+)\s*$/i.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a whole number, 0 or more.');
}

export function assignment(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const [, name, value] = /^([^=]+)=(.*)$/.exec(text) ?? [];
  if (name === undefined) throw new InvalidArgumentError('Write it as NAME=VALUE.');
  return { ...earlier, [name]: value };
}

export function withJson(command: Command): Command {
  return command.option('--json', 'print the result as JSON');
}

export function coverageOption(): Option {
  return new Option('--coverage <file>', "write the coverage of the driver's lines and branches, as lcov");
}

export function jobsOption(): Option {
  return new Option('--jobs <n>', 'machines to run side by side (default: one for each core)').argParser(integer);
}

export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

/** `recorded` is for the commands that take these from a replay file unless they are given. */
export function withC(command: Command, recorded: boolean = false): Command {
  const fallback = (own?: string): string =>
    recorded || own ? ` (default: ${recorded ? "the file's own" : own})` : '';
  return command
    .optionsGroup('C drivers:')
    .option('--source <path>', `more C files, or a folder; repeat it for several${fallback()}`, collect)
    .option('--cflags <flags>', `for the compiler; may be repeated${fallback()}`, (text, earlier: string[] = []) => [
      ...earlier,
      ...splitFlags(text),
    ])
    .option('--headers <dir>', `kernel headers, or a configured tree${fallback('the newest installed')}`)
    .optionsGroup('Options:');
}

export function withDriver(command: Command): Command {
  return withC(withJson(command))
    .option(
      '--driver <driver>',
      'a built-in name, bug:NAME, fixed:NAME, c:NAME, ./file.ts or ./file.c (default: dmirror)',
    )
    .option('--option <name=value>', "set one of the driver's options, such as cure=backoff", assignment)
    .option('--seed <n>', 'the seed (default: a random one)', integer);
}

export function linuxOption(fallback: string = "latest, or that of a C driver's headers"): Option {
  return new Option(
    '--linux <version>',
    `the kernel to follow: ${Object.keys(KERNELS).join(' or ')} (default: ${fallback})`,
  );
}

export function withMachine(command: Command): Command {
  return withDriver(command)
    .optionsGroup('Machine:')
    .option('--gpus <n>', 'devices (default: 2)', integer)
    .option('--memory <pages>', 'system memory', integer)
    .option('--device-memory <pages>', "each device's memory", integer)
    .option('--swap <pages>', 'swap space', integer)
    .option('--tlb-units <n>', 'TLBs in each device', integer)
    .option('--tlb-latency <us>', 'time for a TLB invalidation', integer)
    .option('--io-latency <us>', 'time for swap or file I/O', integer)
    .option('--uffd-latency <us>', 'time for the userfaultfd handler to answer', integer)
    .addOption(linuxOption())
    .option('--no-lockdep', 'do not report lock-order findings, so that a real deadlock can happen')
    .optionsGroup('Options:');
}

export function withExamples(command: Command, ...examples: string[]): Command {
  return command.addHelpText('after', `\nExamples:\n${examples.map((example) => `  mirrorlab ${example}`).join('\n')}`);
}

let interruption: AbortController | undefined;

/** The first Ctrl-C ends the work, so that its summary is printed. npm passes one on twice, so only a later one kills. */
export function interruptSignal(): AbortSignal {
  if (interruption) return interruption.signal;
  const controller = (interruption = new AbortController());
  let first = Infinity;
  for (const name of ['SIGINT', 'SIGTERM']) {
    process.on(name, () => {
      if (performance.now() - first > 500) process.exit(Exit.interrupted);
      first = Math.min(first, performance.now());
      controller.abort();
    });
  }
  return controller.signal;
}

export function toOptions<Flags extends CommonFlags>(flags: Flags): Flags & CommonOptions {
  return { ...flags, driverOptions: flags.option, signal: interruptSignal() };
}

interface Conclusion {
  ok: boolean;
  findings?: readonly unknown[];
  untested?: string[];
}

/** Prints the result, as JSON or as `lines`, and sets the exit code. */
export function conclude(result: Conclusion, json: boolean | undefined, lines: () => string[]): void {
  clearProgress();
  const interrupted = interruption?.signal.aborted;
  if (interrupted) printToStderr(['Interrupted; this is the summary so far.']);
  if (json) writeAll('stdout', `${toJson(result)}\n`);
  else print(lines());
  const { ok, findings = [], untested } = result;
  printToStderr(untested?.map((gap) => `Not tested: ${gap}.`) ?? []);
  if (findings.length > 0 || (!ok && !untested)) process.exitCode = Exit.found;
  else process.exitCode = interrupted ? Exit.interrupted : untested ? Exit.badInput : Exit.clean;
}
