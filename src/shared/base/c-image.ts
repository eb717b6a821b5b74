// A C driver as the main thread builds it and each thread loads it.

export interface CImage {
  /** A 32-bit module with its name section. Pointers are still 64 bits wide in memory and in signatures. */
  wasm: Uint8Array;
  /** The absolute paths of the user's files. */
  files: string[];
  /** Where each row of the line table starts in `wasm`, as V8 prints it in stacks. Sorted; a row lasts until the next. */
  offsets: Uint32Array;
  /** Each row's index in `files`, or -1 for the kernel's headers, our own C, and code that has no line. */
  fileOf: Int32Array;
  lines: Uint32Array;
  /** The C name of each slot of the function table, which is to say of each value of a function pointer. */
  pointerNames: string[];
  /** The offsets of the traps that stand for inline assembly. */
  asmTraps: number[];
  /** The functions and variables that nothing defines, apart from the bridge's own imports. */
  unmodelled: string[];
}

export interface CProgram {
  image: CImage;
  module: WebAssembly.Module;
  memory: WebAssembly.Memory;
  /** For each of its files, the machine's number for each of that file's probes. */
  probes: Int32Array[];
}
