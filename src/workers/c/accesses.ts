// A C driver's loads and stores: their scheduling points, their rows in a trace, and what is wrong with a bad one.
import { cpu, settings } from '../../shared/actor/cpu.js';
import { label } from '../../shared/arena/labels.js';
import { CMemory } from '../../shared/base/c-layout.js';
import { describeNumber, PAGE_SIZE } from '../../shared/base/page.js';
import { Ev } from '../../shared/log/events.js';
import type { Citation } from '../../shared/log/marks.js';
import { report } from '../../shared/log/report.js';
import { retell } from '../../shared/log/trace.js';
import { point } from '../../shared/sched/point.js';
import { lifeOfObject, objectAround, shadowOf } from './heap.js';
import { addVariable, cBytes, variableBefore } from './memory.js';

/** Strategies tell conflicts by label, so addresses are spread over many of one name. */
const LABELS = Array.from({ length: 61 }, () => label('memory'));
const STRUCT_PAGE_SIZE = 64;

const offsetText = (offset: number): string => (offset === 0 ? '' : `+0x${offset.toString(16)}`);

/** What a traced run calls an address, or undefined if it is in nothing that has a name. */
export function placeOf(at: number): string | undefined {
  if (at >= CMemory.pages && at < CMemory.shadow)
    return `struct page ${Math.floor((at - CMemory.pages) / STRUCT_PAGE_SIZE)}${offsetText(at % STRUCT_PAGE_SIZE)}`;
  if (at >= CMemory.objects && at < CMemory.pages)
    return at < (CMemory.objects + CMemory.pages) / 2 ? 'an mm' : 'a VMA';
  if (at >= CMemory.stacks && at < CMemory.heap) return 'a stack';
  const owner = at < CMemory.stacks ? variableBefore(at) : objectAround(at);
  return owner && at - owner.at < owner.size ? owner.name + offsetText(at - owner.at) : undefined;
}

function valueAt(at: number, size: number): string {
  if (size <= 4) return String(size === 4 ? cBytes.readInt32LE(at) : cBytes.readUIntLE(at, size));
  const value = cBytes.readBigInt64LE(at);
  const number = Number(value);
  if (!Number.isSafeInteger(number)) return `0x${BigInt.asUintN(64, value).toString(16)}`;
  const place = number >= CMemory.heap && number < CMemory.shadow ? placeOf(number) : undefined;
  return place ? `&${place}` : describeNumber(number);
}

function tell(at: number, size: number, write: boolean): void {
  const place = placeOf(at) ?? 'memory';
  if (size > 8) return retell(`${write ? 'write' : 'read'} ${size} bytes of ${place}`);
  if (!write) return retell(`read ${place}: ${valueAt(at, size)}`);
  retell(`write ${place}`);
  cpu.afterStore = () => {
    cpu.afterStore = null;
    retell(`write ${place} = ${valueAt(at, size)}`);
  };
}

function badAccess(at: number, high: number, size: number, write: boolean): never {
  const [verb, done] = write ? ['write', 'written'] : ['read', 'read'];
  const address = `0x${((BigInt(high >>> 0) << 32n) | BigInt(at >>> 0)).toString(16)}`;
  const crash = (title: string, rule: string, related?: Citation[]): never => report('crash', title, rule, { related });
  if (high === 0 && at >= 0 && at < CMemory.data)
    crash(`a ${verb} through a null pointer`, `The address was ${address}.`);
  if (high === -1 && at < 0 && at >= -PAGE_SIZE)
    crash(`a ${verb} through an error pointer`, `The address was ${address}, which is ERR_PTR(${at}) or near one.`);
  if (high !== 0 || at < 0 || at >= CMemory.objects)
    crash(
      `a ${verb} through a wild pointer`,
      `Nothing lies at ${address}. Fresh memory from kmalloc is filled with 0xa5.`,
    );
  const object = objectAround(at);
  if (object?.isFreed && at - object.at < object.size)
    report(
      'use-after-free',
      `a freed ${object.kind} was used`,
      `Byte ${at - object.at} of it was ${done} after it was freed.`,
      { related: lifeOfObject(object) },
    );
  const beyond = (name: string, start: number, length: number): string =>
    `${name} has ${length} bytes, and a ${verb} of ${size} reached byte ${at - start}.`;
  if (object)
    crash(`a ${verb} past the end of a ${object.kind}`, beyond('It', object.at, object.size), lifeOfObject(object));
  if (at >= CMemory.heap)
    crash(`a ${verb} outside any object`, 'It lies just before an object of the heap, or well past one.');
  if (at >= CMemory.stacks)
    crash(`a ${verb} outside a variable on the stack`, 'It lies past the end of one, or before its start.');
  const variable = variableBefore(at);
  if (variable && at - variable.at >= variable.size && cBytes[shadowOf(at)] !== 0)
    crash(`a ${verb} past the end of ${variable.name}`, beyond('It', variable.at, variable.size));
  return crash(
    `a ${verb} of ${write ? 'read-only memory' : 'too many bytes'}`,
    `It was of ${size >>> 0} bytes, at ${placeOf(at) ?? address}.`,
  );
}

export const accessImports = {
  ml_point(at: number, size: number, write: number): void {
    point(write ? Ev.write : Ev.read, LABELS[(at >>> 3) % LABELS.length], 0);
    if (settings.tracing) tell(at, size, write !== 0);
  },
  ml_bad_access: (at: number, high: number, size: number, write: number): never =>
    badAccess(at, high, size, write !== 0),
  ml_name_variable: addVariable,
};
