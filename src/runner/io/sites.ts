// Rewrites the locations in a finding, which are those of compiled code, as source files and lines.
import { readFileSync } from 'node:fs';
import { SourceMap, type SourceMapPayload } from 'node:module';
import { isAbsolute, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Finding, TraceEvent } from '../../shared/base/finding.js';
import { PACKAGE_ROOT } from './files.js';

const COMPILED = new URL('../../', import.meta.url).href;
const LOCATION = /((?:file:\/\/|[A-Za-z]:)?[\\/].*?):(\d+):(\d+)/;

/** The longest site that is printed whole. */
const SHORT = 48;

/** The build lists the text that it put in after the map was made, as line, column and length: the last pass first. */
type BuiltMap = SourceMapPayload & { x_insertions?: [number, number, number][][] };

const maps = new Map<string, { map: SourceMap; payload: BuiltMap }>();

function mapOf(url: string): { map: SourceMap; payload: BuiltMap } {
  const payload = JSON.parse(readFileSync(new URL(`${url}.map`), 'utf8')) as BuiltMap;
  return { map: new SourceMap(payload), payload };
}

function builtInSite(url: string, line: number, column: number): string {
  const known = maps.get(url) ?? mapOf(url);
  maps.set(url, known);
  let original = column - 1;
  for (const pass of known.payload.x_insertions ?? [])
    original -= pass
      .filter(([at, start]) => at === line && start <= original)
      .reduce((sum, [, start, length]) => sum + Math.min(length, original - start), 0);
  const entry = known.map.findEntry(line - 1, original);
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

/** For people: a long or absolute site keeps its file and, if there is room, its folder. JSON has the whole path. */
export function shortSite(site: string): string {
  if (site.length <= SHORT && !isAbsolute(site)) return site;
  const parts = site.split(/[\\/]/);
  const withFolder = ['...', ...parts.slice(-2)].join('/');
  if (parts.length > 2 && withFolder.length <= SHORT) return withFolder.length < site.length ? withFolder : site;
  return parts.length > 1 ? `.../${parts.at(-1)}` : site;
}

/** For a line of a cycle, or a frame of a stack, which ends in a site. */
export function withShortSite(text: string): string {
  return text.replace(
    /^(.*? at |[^/\\]* \()?(.+:\d+)(\)?)$/s,
    (_, before = '', site: string, after) => `${before}${shortSite(site)}${after}`,
  );
}

/** Where the actor was when the rule broke. A finding's own site may be an earlier line. */
export function noticedAt({ site, stack }: Finding): string | undefined {
  return stack ? stack.at(0)?.replace(/^[^/\\]*? \((.*)\)$/s, '$1') : site;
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
