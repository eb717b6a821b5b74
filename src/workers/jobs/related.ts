import type { RelatedSite } from '../../shared/base/finding.js';
import type { Citation } from '../../shared/log/marks.js';
import { decodeOp } from '../operations/encode.js';
import { formatOp } from '../program/format.js';

const MOST_RELATED = 12;

/** In the order of their steps. What one line did many times, as to each page of a range, is told once. */
export function describeRelated(citations: readonly Citation[] = []): RelatedSite[] | undefined {
  const rows = new Map<string, RelatedSite>();
  for (const { operation, ...citation } of citations) {
    const key = JSON.stringify([citation.what, citation.actor, citation.site, citation.callers]);
    const row = rows.get(key);
    if (row) row.times = (row.times ?? 1) + 1;
    else rows.set(key, { ...citation, operation: operation && formatOp(decodeOp(operation)) });
  }
  return rows.size > 0 ? [...rows.values()].slice(0, MOST_RELATED).sort((a, b) => a.step - b.step) : undefined;
}
