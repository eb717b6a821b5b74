// Takes over this thread's stdout and stderr. Node's own need the thread's event loop, to which an actor never returns.
import { StringDecoder } from 'node:string_decoder';
import { inspect, stripVTControlCharacters } from 'node:util';
import { i32 } from '../../shared/arena/arena.js';
import { driverPrinted } from '../../shared/log/print.js';
import { Header, layouts, Struct } from '../../shared/memory/layouts.js';

/** A driver's struct shows its fields, and one of the machine's its name. */
function inspectStruct(this: Struct, depth: number, options: object): string {
  const { name, watched, members } = layouts[i32[this.$at + Header.type]];
  if (i32[this.$at] !== this.$ref) return `[freed ${name}]`;
  const keys = [...members.keys()].filter((key) => !key.startsWith('$'));
  if (!watched || depth < 0 || keys.length === 0) return `[${name}]`;
  const fields = Object.fromEntries(keys.map((key) => [key, Reflect.get(this, key)]));
  return `${name} ${inspect(fields, { ...options, depth })}`;
}

export function captureConsole(): void {
  Reflect.set(Struct.prototype, inspect.custom, inspectStruct);
  for (const stream of [process.stdout, process.stderr]) {
    const decoder = new StringDecoder();
    stream.write = (chunk: string | Uint8Array, ...rest: unknown[]): boolean => {
      const text = stripVTControlCharacters(decoder.write(chunk));
      if (text) driverPrinted(text);
      const done = rest.at(-1);
      if (typeof done === 'function') (done as (error: null) => void)(null);
      return true;
    };
  }
}
