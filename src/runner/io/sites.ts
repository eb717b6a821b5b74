// Rewrites the locations in a finding, which are those of compiled code, as source files and lines.
import { readFileSync } from 'node:fs';
import { SourceMap, type SourceMapPayload } from 'node:module';
import { isAbsolute, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Finding, TraceEvent } from '../../shared/base/finding.js';
import { PACKAGE_ROOT } from './files.js';

const COMPILED = new URL('../../', import.meta.url).href;
const LOCATION = /((?:file:\/\/|[A-Za-z]:)?[\\/].*?):(\d+):(\d+)/;

const maps = new Map<string, SourceMap>();

function builtInSite(url: string, line: number, column: number): string {
  if (!maps.has(url))
    maps.set(url, new SourceMap(JSON.parse(readFileSync(new URL(`${url}.map`), 'utf8')) as SourceMapPayload));
  const entry = maps.get(url)?.findEntry(line - 1, column - 1) ?? {};
  if (!('originalSource' in entry)) return `${url.slice(PACKAGE_ROOT.href.length)}:${line}`;
  const { originalSource, originalLine } = entry as { originalSource: string; originalLine: number };
  return `${new URL(originalSource, url).href.slice(PACKAGE_ROOT.href.length)}:${originalLine + 1}`;
}

/** Relative to the working folder, if it lies inside that. */
export function readablePath(path: string): string {
  const nearby = relative('', path);
  return nearby.startsWith(`..${sep}`) || isAbsolute(nearby) ? path : nearby;
}

/** A built-in driver's site is relative to the package, and a user's is a readable path. */
export function readableSite(text: string): string {
  return text.replace(LOCATION, (_, file: string, line: string, column: string) => {
    if (file.startsWith(COMPILED)) return builtInSite(file, Number(line), Number(column));
    return `${readablePath(file.startsWith('file:') ? fileURLToPath(file) : file)}:${line}`;
  });
}

export function withReadableSite<T extends { site?: string }>(item: T): T {
  return item.site ? { ...item, site: readableSite(item.site) } : item;
}

export function readableFinding(finding: Finding): Finding {
  return {
    ...withReadableSite(finding),
    // Runaway recursion fills a stack with the same few frames.
    stack: finding.stack && [...new Set(finding.stack.map(readableSite))],
    cycle: finding.cycle?.map((link) => link.replace(/(?<= at ).*$/, readableSite)),
    related: finding.related?.map((row) => ({ ...withReadableSite(row), callers: row.callers?.map(readableSite) })),
    actors: finding.actors.map(withReadableSite),
    events: finding.events.map<TraceEvent>(withReadableSite),
  };
}
