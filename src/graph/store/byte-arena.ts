export const UNIT_BYTES = 4;
const PAGE_BITS = 14;
const PAGE_UNITS = 1 << PAGE_BITS;

export function unitsFor(length: number): number {
  return Math.ceil(length / UNIT_BYTES);
}

/** Space for many short runs of bytes. Released space goes to the next run of the same size. */
export class ByteArena {
  private readonly pages: Int32Array[] = [];
  private readonly pagesAsBytes: Buffer[] = [];
  private readonly releasedBySize = new Map<number, number[]>();
  private unitsUsed = PAGE_UNITS;

  /** The address of room for `length` bytes. */
  take(length: number): number {
    const units = unitsFor(length);
    return this.releasedBySize.get(units)?.pop() ?? this.extend(units);
  }

  release(address: number, length: number): void {
    const units = unitsFor(length);
    const released = this.releasedBySize.get(units);
    if (released) released.push(address);
    else this.releasedBySize.set(units, [address]);
  }

  page(address: number): Int32Array {
    return this.pages[address >>> PAGE_BITS] as Int32Array;
  }

  offset(address: number): number {
    return address & (PAGE_UNITS - 1);
  }

  /** The bytes of a run from `start` to `end`, as text. */
  decode(address: number, encoding: BufferEncoding, start: number, end: number): string {
    const base = this.offset(address) * UNIT_BYTES;
    return (this.pagesAsBytes[address >>> PAGE_BITS] as Buffer).toString(encoding, base + start, base + end);
  }

  private extend(units: number): number {
    if (this.unitsUsed + units >= PAGE_UNITS) {
      const page = new Int32Array(Math.max(units, PAGE_UNITS));
      this.pages.push(page);
      this.pagesAsBytes.push(Buffer.from(page.buffer));
      this.unitsUsed = 0;
    }
    const address = ((this.pages.length - 1) << PAGE_BITS) + this.unitsUsed;
    this.unitsUsed += units;
    return address;
  }
}
