// What a C driver is made of. Planning runs no tool.
import type { LinuxVersion } from '../../shared/base/linux.js';
import { findAdapter } from './adapters.js';
import { missingTools } from './compiler.js';
import { findHeaders, type KernelHeaders } from './headers.js';
import { adapterSources, fileSources, type Sources } from './sources.js';
import { withAbsolutePaths } from './user-flags.js';

export interface CRequest {
  /** The path of a .c file, or `c:NAME`. */
  driver: string;
  source: string[];
  cflags: string[];
  headers?: string;
}

export interface CPlan extends Sources {
  headers: KernelHeaders;
  linux: LinuxVersion;
  cflags: string[];
}

const LINUX_6_13 = (6 << 16) + (13 << 8);

export function planC({ driver, source, cflags, headers: folder }: CRequest): CPlan {
  const adapter = /^c:([^\\/]*)$/s.exec(driver)?.[1];
  const sources = adapter === undefined ? fileSources(driver, source) : adapterSources(findAdapter(adapter), source);
  const headers = findHeaders(folder);
  if (!headers) throw missingTools({ headers: true });
  return {
    ...sources,
    headers,
    linux: headers.version < LINUX_6_13 ? '6.12' : 'latest',
    cflags: withAbsolutePaths(cflags),
  };
}
