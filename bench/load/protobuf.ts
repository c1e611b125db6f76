/** A string, bytes or message field of these contents. */
export function field(number: number, ...contents: readonly (string | Buffer)[]): Buffer {
  const parts = contents.map((part) => (typeof part === "string" ? Buffer.from(part) : part));
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  return Buffer.concat([Buffer.from([number * 8 + 2, ...varint(length)]), ...parts]);
}

export function integerField(number: number, value: number): Buffer {
  return Buffer.from([number * 8, ...varint(value)]);
}

function varint(value: number): number[] {
  return value < 128 ? [value] : [(value % 128) + 128, ...varint(Math.floor(value / 128))];
}
