// Puts probes into one unit's IR before it is optimised, while each "return -ENOMEM" still has a block of its own.
import { type Choice, choiceOf, type Instruction, type IrFunction, type Place, readFunctions } from './ir.js';

/** A line, or one arm of a branch. `branch` tells apart the branches of one line. */
export interface UnitProbe {
  file: string;
  line: number;
  branch?: string;
  arm?: number;
}

export interface UnitProbes {
  /** In the order of the numbers that the unit calls them by. */
  probes: UnitProbe[];
  /** For each file, the lines of which the compiler made anything. */
  compiled: Map<string, Set<number>>;
}

/**
 * It is said to touch no memory, so that loads, which are scheduling points, are placed as they would be without it.
 * What keeps the call is that it lacks `willreturn`.
 */
const DECLARATION = 'declare void @ml_passes(i32, i32) nounwind nosync nofree nocallback memory(none)';

/** The compiler's own bookkeeping. It carries the place where a scope ends, which may be in code that did not run. */
const BOOKKEEPING = /^(\S+ = phi |unreachable|br |switch )|@llvm\.lifetime\.|%cleanup\.(dest|is)/;
const JUMP = /^(goto|break|continue|return)\b/;

const isSame = (a?: Place, b?: Place): boolean => a?.line === b?.line && a?.column === b?.column;

/** `linesOf` gives a file's text as Latin-1, since columns count bytes, or nothing if it is not the driver's own. */
export function markProbes(
  ir: string,
  unit: number,
  linesOf: (file: string) => string[] | undefined,
): UnitProbes & { ir: string } {
  const rows = ir.split('\n');
  const probes: UnitProbe[] = [];
  const compiled: UnitProbes['compiled'] = new Map();

  function call({ at, text }: Instruction, probe: number | string, before: string[] = []): void {
    const place = /, !dbg !\d+/.exec(text)?.[0] ?? '';
    rows[at] = [...before, `call void @ml_passes(i32 ${unit}, i32 ${probe})${place}`, rows[at]].join('\n');
  }

  /** The place of an instruction that runs only if the driver's text at that place does. */
  function writtenAt({ text, place }: Instruction): Place | undefined {
    const source = place && linesOf(place.file)?.[place.line - 1]?.slice(Math.max(0, place.column - 1));
    if (!source || /^[{});\]]/.test(source)) return undefined;
    return !BOOKKEEPING.test(text) || (text.startsWith('br label') && JUMP.test(source)) ? place : undefined;
  }

  /** The probe is chosen by the branch's own tests, which leaves the blocks as they are. */
  function markChoice(last: Instruction, { tests, otherwise }: Choice, { file, line }: Place, branch: string): void {
    const labels = [...new Set([...tests.map(([, label]) => label), otherwise])];
    const first = probes.length;
    labels.forEach((_, arm) => probes.push({ file, line, branch, arm }));
    let chosen = `${first + labels.indexOf(otherwise)}`;
    const steps = tests.flatMap(([test, label], index) => {
      const name = `%ml.${first}.${index}`;
      const select = `${name} = select i1 ${name}.holds, i32 ${first + labels.indexOf(label)}, i32 ${chosen}`;
      chosen = name;
      return [`${name}.holds = ${test}`, select];
    });
    call(last, chosen, steps);
  }

  function markFunction(blocks: IrFunction): void {
    let branches = 0;
    for (const block of blocks.values()) {
      let latest: Place | undefined;
      for (const instruction of block) {
        const { place: any } = instruction;
        if (any && linesOf(any.file)) compiled.set(any.file, (compiled.get(any.file) ?? new Set()).add(any.line));
        const place = writtenAt(instruction);
        if (place && place.line !== latest?.line)
          call(instruction, probes.push({ file: place.file, line: place.line }) - 1);
        latest = place ?? latest;
      }
      const last = block.at(-1);
      const choice = last && !last.text.includes('%cleanup.') && choiceOf(last);
      const place = latest ?? last?.place;
      if (!choice || !place || !linesOf(place.file)) continue;
      // All of a macro has one place. A branch that stays inside one, as in WARN_ON() or min(), is not the driver's.
      const next = blocks.get(choice.tests[0][1])?.find((instruction) => instruction.place)?.place;
      if (!isSame(next, place)) markChoice(last, choice, place, `${place.column}.${branches++}`);
    }
  }

  for (const blocks of readFunctions(rows)) markFunction(blocks);
  return { ir: [...rows, DECLARATION, ''].join('\n'), probes, compiled };
}
