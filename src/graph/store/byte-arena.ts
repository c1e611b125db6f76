const UNIT_BYTES = 4;
const PAGE_BITS = 14;
const PAGE_UNITS = 1 << PAGE_BITS;

/** Space for many short runs of bytes. Released space goes to the next run of the same size. */
export class ByteArena {
  private readonly pages: Buffer[] = [];
  private readonly releasedBySize = new Map<number, number[]>();
  private unitsUsed = PAGE_UNITS;

  /** The address of room for `length` bytes. */
  take(length: number): number {
    const units = Math.ceil(length / UNIT_BYTES);
    return this.releasedBySize.get(units)?.pop() ?? this.extend(units);
  }

  release(address: number, length: number): void {
    const units = Math.ceil(length / UNIT_BYTES);
    const released = this.releasedBySize.get(units);
    if (released) released.push(address);
    else this.releasedBySize.set(units, [address]);
  }

  page(address: number): Buffer {
    return this.pages[address >>> PAGE_BITS] as Buffer;
  }

  offset(address: number): number {
    return (address & (PAGE_UNITS - 1)) * UNIT_BYTES;
  }

  private extend(units: number): number {
    if (this.unitsUsed + units >= PAGE_UNITS) {
      this.pages.push(Buffer.alloc(Math.max(units, PAGE_UNITS) * UNIT_BYTES));
      this.unitsUsed = 0;
    }
    const address = ((this.pages.length - 1) << PAGE_BITS) + this.unitsUsed;
    this.unitsUsed += units;
    return address;
  }
}
