// Every thread compiles the machine anew, and Node 20 has no tier between its slowest code and TurboFan. By default a
// third of a short command goes into inlining the same helpers again and again.
import { setFlagsFromString } from 'node:v8';

const FLAGS = ['--max-inlined-bytecode-size-cumulative=0', '--max-inlined-bytecode-size-small=60'];

/** For the whole process. A thread that starts afterwards cannot use Node's code cache, so call it late. */
export function compileQuickly(): void {
  if (Reflect.get(process.config.variables, 'v8_enable_maglev')) return;
  for (const flag of FLAGS) setFlagsFromString(flag);
}
