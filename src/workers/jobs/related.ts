import type { RelatedSite } from '../../shared/base/finding.js';
import type { Citation } from '../../shared/log/marks.js';
import { decodeOp } from '../operations/encode.js';
import { formatOp } from '../program/format.js';

const MOST_RELATED = 12;

/** In the order in which they happened. What one line did many times, as to each page of a range, is told once. */
export function describeRelated(citations: readonly Citation[] = []): RelatedSite[] | undefined {
  const rows = new Map<string, Citation>();
  for (const citation of citations) {
    const key = JSON.stringify([citation.what, citation.actor, citation.site, citation.callers]);
    const row = rows.get(key);
    if (row) row.times = (row.times ?? 1) + 1;
    else rows.set(key, { ...citation });
  }
  if (rows.size === 0) return undefined;
  return [...rows.values()]
    .slice(0, MOST_RELATED)
    .sort((a, b) => a.order - b.order)
    .map(({ what, actor, operation, step, site, callers, times }) => ({
      what,
      actor,
      operation: operation && formatOp(decodeOp(operation)),
      step,
      site,
      callers,
      times,
    }));
}
