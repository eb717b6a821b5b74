// An mm's references as drivers take them. These are remembered apart from the machine's own, to explain a leak.
import { settings } from '../actor/cpu.js';
import { remark } from '../log/remarks.js';
import { rememberGet, rememberPut } from '../log/unpaired.js';
import * as refs from '../mm/refs.js';
import type { Mm } from '../mm/types.js';
import * as lifetime from '../syscalls/lifetime.js';

export function mmgrab(mm: Mm): void {
  if (settings.tracing) remark('ref', `mmgrab: ${refs.describeMmCounting(mm, 'count', 1)}`);
  refs.mmgrab(mm);
  rememberGet(mm.count, 'mmgrab');
}

export function mmdrop(mm: Mm): void {
  if (settings.tracing) remark('ref', `mmdrop: ${refs.describeMmCounting(mm, 'count', -1)}`);
  rememberPut(mm.count);
  refs.mmdrop(mm);
}

export function mmget(mm: Mm): void {
  refs.mmget(mm);
  rememberGet(mm.users, 'mmget');
}

export function mmgetNotZero(mm: Mm): boolean {
  const got = refs.mmgetNotZero(mm);
  if (got) rememberGet(mm.users, 'mmgetNotZero');
  return got;
}

/** The last one tears the address space down here, release callbacks and all. */
export function mmput(mm: Mm): void {
  rememberPut(mm.users);
  lifetime.mmput(mm);
}

/** Never sleeps: a kworker does the teardown. */
export function mmputAsync(mm: Mm): void {
  rememberPut(mm.users);
  lifetime.mmputAsync(mm);
}
