// What the probes need to know of LLVM's textual IR: where each instruction came from, and where it may go.
import { posix } from 'node:path';

export interface Place {
  file: string;
  line: number;
  column: number;
}

export interface Instruction {
  /** Its first line's index in the IR. Only a switch has more than one. */
  at: number;
  text: string;
  place?: Place;
}

/** A function's blocks, by their labels. */
export type IrFunction = Map<string, Instruction[]>;

/** The IR is read as Latin-1, and spells other bytes in hex. */
function unescaped(text: string = ''): string {
  const bytes = text.replace(/\\(\\|[\dA-F]{2})/g, (_, code: string) =>
    code === '\\' ? code : String.fromCharCode(parseInt(code, 16)),
  );
  return Buffer.from(bytes, 'latin1').toString();
}

function placeReader(rows: string[]): (id: string) => Place | undefined {
  const nodes = new Map(rows.filter((row) => row[0] === '!').map((row) => [row.slice(0, row.indexOf(' ')), row]));
  const field = (id: string | undefined, name: string): string | undefined =>
    new RegExp(`[( ]${name}: (?:"([^"]*)"|([^,)]+))`)
      .exec(nodes.get(id ?? '') ?? '')
      ?.slice(1)
      .join('');
  const files = new Map<string | undefined, string>();
  return (id) => {
    const line = Number(field(id, 'line') ?? 0);
    const node = field(field(id, 'scope'), 'file');
    if (!files.has(node))
      files.set(node, posix.resolve('/', unescaped(field(node, 'directory')), unescaped(field(node, 'filename'))));
    return line > 0 ? { file: files.get(node) as string, line, column: Number(field(id, 'column') ?? 0) } : undefined;
  };
}

export function readFunctions(rows: string[]): IrFunction[] {
  const placeOf = placeReader(rows);
  const functions: IrFunction[] = [];
  for (let at = 0; at < rows.length; at++) {
    if (!rows[at].startsWith('define ')) continue;
    let block: Instruction[] = [];
    const blocks: IrFunction = new Map([['', block]]);
    functions.push(blocks);
    while (rows[++at] !== '}') {
      const label = /^("[^"]*"|[^\s:;]+):/.exec(rows[at])?.[1];
      if (label) blocks.set(label, (block = []));
      if (!/^ {2}[%a-z]/.test(rows[at])) continue;
      const instruction: Instruction = { at, text: rows[at].trim() };
      if (instruction.text.startsWith('switch ')) while (!/^ *\]/.test(rows[at])) instruction.text += `\n${rows[++at]}`;
      const id = /, !dbg (!\d+)/.exec(instruction.text)?.[1];
      block.push({ ...instruction, place: id === undefined ? undefined : placeOf(id) });
    }
  }
  return functions;
}

export interface Choice {
  /** The label that it goes to if no test holds. */
  otherwise: string;
  /** Each test is an expression of type i1. */
  tests: [test: string, label: string][];
}

const LABEL = 'label %("[^"]*"|[^\\s,]+)';
const BRANCH = new RegExp(`^br i1 (%\\S+), ${LABEL}, ${LABEL}`);
const SWITCH = new RegExp(`^switch (i\\d+ %\\S+), ${LABEL}`);
const CASE = new RegExp(`^ +i\\d+ (\\S+), ${LABEL}`, 'gm');

/** Undefined for an instruction that has only one way to go. */
export function choiceOf({ text }: Instruction): Choice | undefined {
  const branch = BRANCH.exec(text);
  if (branch) return { tests: [[`icmp eq i1 ${branch[1]}, true`, branch[2]]], otherwise: branch[3] };
  const [, value, otherwise] = SWITCH.exec(text) ?? [];
  const tests = [...text.matchAll(CASE)].map(([, constant, label]): [string, string] => [
    `icmp eq ${value}, ${constant}`,
    label,
  ]);
  return value && tests.length > 0 ? { tests, otherwise } : undefined;
}
