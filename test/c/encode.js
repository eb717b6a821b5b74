// Writers of WebAssembly and DWARF that share nothing with the readers under test.

/** `size` pads it, as a linker does. */
export function uleb(value, size = 1) {
  const bytes = [];
  for (let rest = BigInt(value); rest > 0n || bytes.length < size; rest >>= 7n) bytes.push(Number(rest & 127n) | 128);
  bytes[bytes.length - 1] &= 127;
  return bytes;
}

export function sleb(value) {
  const rest = BigInt(value);
  return rest >= -64n && rest < 64n ? [Number(rest & 127n)] : [Number(rest & 127n) | 128, ...sleb(rest >> 7n)];
}

export const fixed = (value, size) =>
  Array.from({ length: size }, (_, index) => Number((BigInt(value) >> BigInt(8 * index)) & 255n));
export const vector = (items) => [...uleb(items.length), ...items.flat()];
export const name = (text) => vector([...Buffer.from(text)]);
export const cString = (text) => [...Buffer.from(text), 0];
export const section = (id, bytes) => [id, ...vector(bytes)];
export const custom = (title, bytes) => section(0, [...name(title), ...bytes]);
export const moduleOf = (...sections) => Uint8Array.from([0, 0x61, 0x73, 0x6d, 1, 0, 0, 0, ...sections.flat()]);

export function dwarfUnit(bytes) {
  return [...fixed(bytes.length + 2, 4), 4, 0, ...bytes];
}
