import { Region } from '../base/layout.js';
import { bytes, i32, staticWords } from './arena.js';

const used = staticWords(1);

/** Stores text until the end of the run. Returns its handle, or 0 if there is no room. */
export function putText(text: string): number {
  const length = Buffer.byteLength(text);
  const words = 1 + Math.ceil(length / 4);
  const at = Region.text + Atomics.add(i32, used, words);
  if (at < Region.text || at + words > Region.heap) return 0;
  i32[at] = length;
  bytes.write(text, (at + 1) * 4);
  return at;
}

export function getText(at: number): string {
  return at === 0 ? '' : bytes.toString('utf8', (at + 1) * 4, (at + 1) * 4 + i32[at]);
}

let boardsEnd: number = Region.boards;

/** A value that the leading thread posts between runs for the others to read. */
export class Board<T> {
  private readonly at = boardsEnd;
  private version = 0;
  private value: T | undefined;

  constructor(private readonly capacity: number) {
    boardsEnd += 2 + capacity / 4;
    if (boardsEnd > Region.text) throw new Error('out of board space');
  }

  post(value: T): void {
    if (value === this.value && this.version === i32[this.at]) return;
    const text = JSON.stringify(value);
    if (Buffer.byteLength(text) > this.capacity) throw new Error('the value does not fit on its board');
    i32[this.at + 1] = bytes.write(text, (this.at + 2) * 4);
    this.version = ++i32[this.at];
    this.value = value;
  }

  read(): T {
    if (this.version !== i32[this.at]) {
      this.version = i32[this.at];
      this.value = JSON.parse(getText(this.at + 1)) as T;
    }
    return this.value as T;
  }
}
