// Finds the kernel's headers: a distribution's package, or a configured tree.
import { readFileSync, realpathSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { InputError } from '../io/errors.js';
import { statOf } from '../io/files.js';
import { attempt } from '../io/private-cache.js';
import { isFile, pathsIn } from './folders.js';

export interface KernelHeaders {
  /** Where the generated headers are. Given as `--headers`, it finds the same ones again. */
  folder: string;
  /** As `uname -r` prints it. */
  release: string;
  /** LINUX_VERSION_CODE. */
  version: number;
  /** In kbuild's order. */
  includes: string[];
}

const CONFIGURATION = 'include/generated/autoconf.h';
const RELEASE = 'include/generated/utsrelease.h';
const VERSION = 'include/generated/uapi/linux/version.h';
const PREPARED = [RELEASE, VERSION, 'include/generated/bounds.h', 'include/generated/asm-offsets.h'];

function textOf(folder: string, file: string): string {
  return attempt(() => readFileSync(join(folder, file), 'utf8')) ?? '';
}

function isConfigured(folder: string): boolean {
  return isFile(join(folder, CONFIGURATION));
}

function hasSource(folder: string): boolean {
  return isFile(join(folder, 'include/linux/kconfig.h'));
}

/** Debian's packages and a build with O= keep the written headers apart from the generated ones. */
function sourceOf(folder: string): string | undefined {
  const named = /^include (.+)\/Makefile$/m.exec(textOf(folder, 'Makefile'))?.[1];
  // Packages that were unpacked somewhere else still name /usr/src, so the neighbour goes first.
  const elsewhere = named ? [join(dirname(folder), basename(named)), resolve(folder, named)] : [];
  const found = [folder, join(folder, 'source'), ...elsewhere].find(hasSource);
  return found && realpathSync(found);
}

/** From Debian's NAME-common to NAME-amd64, and from Ubuntu's NAME to NAME-generic. */
function configuredHalf(shared: string): string | undefined {
  if (!basename(shared).startsWith('linux-headers-')) return undefined;
  return pathsIn(dirname(shared))
    .filter((other) => isConfigured(other) && (other.startsWith(`${shared}-`) || sourceOf(other) === shared))
    .sort((a, b) => Number(isX86(b)) - Number(isX86(a)) || a.length - b.length)
    .at(0);
}

function isX86(folder: string): boolean {
  return /^#define CONFIG_X86_64 1$/m.test(textOf(folder, CONFIGURATION));
}

function headersAt(given: string): KernelHeaders {
  const refuse = (problem: string): never => {
    throw new InputError(`${given}: ${problem}`);
  };
  if (!statOf(given)?.isDirectory())
    refuse('there is no such folder; --headers needs a package of kernel headers or a configured tree');
  const real = realpathSync(given);
  const folder = isConfigured(real) ? real : configuredHalf(real);
  if (!folder)
    return refuse(
      hasSource(real)
        ? 'this kernel is not configured; run "make defconfig modules_prepare" in it, or give the folder of its O= build or of its -amd64 package'
        : `these are not kernel headers, as ${CONFIGURATION} is missing; give a folder such as /lib/modules/RELEASE/build`,
    );
  if (!isX86(folder)) refuse('these headers are not configured for x86-64, which is the machine that is simulated');
  const missing = PREPARED.find((file) => !isFile(join(folder, file)));
  if (missing) refuse(`${missing} is missing; run "make modules_prepare" in this kernel`);
  const source =
    sourceOf(folder) ??
    refuse('only the generated headers are here; their -common package or their source tree is missing');
  const release = /UTS_RELEASE "(.+)"/.exec(textOf(folder, RELEASE))?.[1] ?? refuse(`${RELEASE} names no release`);
  const version =
    /LINUX_VERSION_CODE (\d+)/.exec(textOf(folder, VERSION))?.[1] ?? refuse(`${VERSION} names no version`);
  const includes = [
    join(source, 'arch/x86/include'),
    join(folder, 'arch/x86/include/generated'),
    join(source, 'include'),
    join(folder, 'include'),
    join(source, 'arch/x86/include/uapi'),
    join(folder, 'arch/x86/include/generated/uapi'),
    join(source, 'include/uapi'),
    join(folder, 'include/generated/uapi'),
  ];
  return { folder, release, version: Number(version), includes: [...new Set(includes)] };
}

function installedFolders(): string[] {
  return [
    ...pathsIn('/usr/src').filter((folder) => basename(folder).startsWith('linux-headers-')),
    ...pathsIn('/usr/src/kernels'),
    ...pathsIn('/lib/modules').map((folder) => join(folder, 'build')),
  ];
}

/** Of one version's flavours, the plain one has the shortest name. */
function newestFirst(a: KernelHeaders, b: KernelHeaders): number {
  const numbers = ({ release }: KernelHeaders): string => /^[\d.-]*/.exec(release)?.[0] ?? '';
  return numbers(b).localeCompare(numbers(a), 'en', { numeric: true }) || a.release.length - b.release.length;
}

export function newestHeaders(folders = installedFolders()): KernelHeaders | undefined {
  return folders
    .filter(isConfigured)
    .flatMap((folder) => attempt(() => headersAt(folder)) ?? [])
    .sort(newestFirst)
    .at(0);
}

export function findHeaders(given: string | undefined): KernelHeaders | undefined {
  return given === undefined ? newestHeaders() : headersAt(given);
}
