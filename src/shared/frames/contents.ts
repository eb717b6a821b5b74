// The bytes of pages. Every function here needs the frame's dataLock, or a page that nobody else can reach.
import { rawLock, rawUnlock } from '../actor/raw-lock.js';
import { charge, Price, VIRTUAL } from '../actor/virtual-clock.js';
import { bytes, i32, staticWords } from '../arena/arena.js';
import { Limit, Region } from '../base/layout.js';
import { PAGE_SIZE } from '../base/page.js';
import { remember, Topic } from '../log/marks.js';
import { Frame, frameAt } from './frame.js';

const VALUE_BYTES = 4;
const poolLock = staticWords(3);
// Guarded by poolLock.
const bodiesUsed = poolLock + 1;
const freeBodies = poolLock + 2;

function allocateBody(): number {
  rawLock(poolLock);
  let body = i32[freeBodies];
  if (body !== 0) i32[freeBodies] = i32[body];
  else if (i32[bodiesUsed] < (Limit.bodies as number)) body = Region.bodies + (i32[bodiesUsed]++ * PAGE_SIZE) / 4;
  rawUnlock(poolLock);
  if (body === 0) throw new Error(`more than ${Limit.bodies} pages hold data past their first word`);
  return body;
}

/** Leaves the page holding `value` and zeros. */
export function fillPage(page: number, value: number): void {
  const at = frameAt(page);
  i32[at + Frame.value] = value;
  const body = i32[at + Frame.body];
  if (body === 0) return;
  i32[at + Frame.body] = i32[at + Frame.extent] = 0;
  rawLock(poolLock);
  i32[body] = i32[freeBodies];
  i32[freeBodies] = body;
  rawUnlock(poolLock);
}

/** The same, taking the lock. */
export function fillShared(page: number, value: number): void {
  rawLock(frameAt(page) + Frame.dataLock);
  fillPage(page, value);
  rawUnlock(frameAt(page) + Frame.dataLock);
}

export function valueOf(page: number): number {
  return i32[frameAt(page) + Frame.value];
}

export function isZeroFilled(page: number): boolean {
  const at = frameAt(page);
  const body = i32[at + Frame.body] * 4;
  return (
    valueOf(page) === 0 && bytes.subarray(body + VALUE_BYTES, body + i32[at + Frame.extent]).every((byte) => byte === 0)
  );
}

export function copyContents(to: number, from: number): void {
  if (VIRTUAL) charge(Price.copy);
  fillPage(to, valueOf(from));
  remember(Topic.page, to, 'copied', from);
  const extent = i32[frameAt(from) + Frame.extent];
  if (extent === 0) return;
  const source = i32[frameAt(from) + Frame.body] * 4;
  const body = (i32[frameAt(to) + Frame.body] = allocateBody());
  i32[frameAt(to) + Frame.extent] = extent;
  bytes.copyWithin(body * 4, source, source + extent);
}

export function writeBytes(page: number, offset: number, data: Uint8Array): void {
  const at = frameAt(page);
  const inValue = Math.max(0, Math.min(data.length, VALUE_BYTES - offset));
  if (inValue > 0) bytes.set(data.subarray(0, inValue), (at + Frame.value) * 4 + offset);
  if (inValue === data.length) return;
  const body = (i32[at + Frame.body] ||= allocateBody()) * 4;
  const end = offset + data.length;
  if (end > i32[at + Frame.extent]) {
    bytes.fill(0, body + i32[at + Frame.extent], body + end);
    i32[at + Frame.extent] = end;
  }
  bytes.set(data.subarray(inValue), body + offset + inValue);
}

export function readBytes(page: number, offset: number, into: Uint8Array): void {
  const at = frameAt(page);
  const body = i32[at + Frame.body] * 4;
  into.fill(0);
  into.set(bytes.subarray(body + offset, body + Math.min(offset + into.length, i32[at + Frame.extent])));
  const value = (at + Frame.value) * 4;
  into.set(bytes.subarray(value + offset, value + Math.min(offset + into.length, VALUE_BYTES)));
}
