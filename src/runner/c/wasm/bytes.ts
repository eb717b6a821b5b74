// The encodings that WebAssembly and DWARF share.

export class Reader {
  constructor(
    readonly bytes: Uint8Array,
    public at = 0,
    readonly end = bytes.length,
  ) {}

  get done(): boolean {
    return this.at >= this.end;
  }

  byte(): number {
    if (this.done) throw new Error(`the module is cut short at byte ${this.at}`);
    return this.bytes[this.at++];
  }

  /** Little-endian. Here and in LEB128, a number past 2 ** 53 is rounded. */
  fixed(size: number): number {
    let value = 0;
    for (let index = 0; index < size; index++) value += this.byte() * 256 ** index;
    return value;
  }

  /** Also steps over a signed number. */
  unsigned(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = this.byte();
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
  }

  signed(): number {
    const byte = this.byte();
    if (byte >= 128) return (byte & 127) + 128 * this.signed();
    return byte & 64 ? byte - 128 : byte;
  }

  /** Steps over `length` bytes, and gives a reader of those alone. */
  part(length: number): Reader {
    if (this.at + length > this.end) throw new Error(`the module is cut short at byte ${this.end}`);
    this.at += length;
    return new Reader(this.bytes, this.at - length, this.at);
  }

  rest(): Uint8Array {
    return this.bytes.subarray(this.at, this.end);
  }

  name(): string {
    return new TextDecoder().decode(this.part(this.unsigned()).rest());
  }

  cString(): string {
    const start = this.at;
    while (this.byte() !== 0);
    return new TextDecoder().decode(this.bytes.subarray(start, this.at - 1));
  }

  vector<T>(item: () => T): T[] {
    return Array.from({ length: this.unsigned() }, item);
  }
}

const SIZE_BYTES = 5;

export class Writer {
  private bytes = new Uint8Array(1 << 16);
  length = 0;

  byte(value: number): void {
    if (this.length === this.bytes.length) {
      const larger = new Uint8Array(2 * this.length);
      larger.set(this.bytes);
      this.bytes = larger;
    }
    this.bytes[this.length++] = value;
  }

  copy(bytes: ArrayLike<number>, start = 0, end = bytes.length): void {
    for (let at = start; at < end; at++) this.byte(bytes[at]);
  }

  unsigned(value: number): void {
    for (; value >= 128; value >>>= 7) this.byte((value & 127) | 128);
    this.byte(value);
  }

  /** Puts the size of what `write` writes in front of it. The size is padded, so that nothing moves afterwards. */
  sized(write: () => void): void {
    const start = this.length;
    this.copy(new Uint8Array(SIZE_BYTES));
    write();
    const size = this.length - start - SIZE_BYTES;
    for (let index = 0; index < SIZE_BYTES; index++)
      this.bytes[start + index] = ((size >>> (7 * index)) & 127) | (index < SIZE_BYTES - 1 ? 128 : 0);
  }

  finish(): Uint8Array {
    return this.bytes.slice(0, this.length);
  }
}
