import { Denial } from "../../../lib/denial.js";

const MAX_VARINT_BYTES = 10;

/** Reads one protobuf message in place, and never past its end. */
export class Reader {
  constructor(
    private readonly buffer: Buffer,
    private position = 0,
    private readonly end = buffer.length,
  ) {}

  /** How many bytes are left. */
  get size(): number {
    return this.end - this.position;
  }

  /** The next field's tag, or 0 at the end of the message. */
  tag(): number {
    if (this.position === this.end) return 0;
    const tag = this.varint();
    if (tag < 8 || tag > 0xffff_ffff) throw malformed();
    return tag;
  }

  /** Exact up to 2^53, which is past any length or port. */
  varint(): number {
    let value = 0;
    for (let count = 0, weight = 1; count < MAX_VARINT_BYTES; count++, weight *= 128) {
      const byte = this.buffer[this.advance(1)] ?? 0;
      value += (byte & 0x7f) * weight;
      if (byte < 0x80) return value;
    }
    throw malformed();
  }

  double(): number {
    return this.buffer.readDoubleLE(this.advance(8));
  }

  string(): string {
    return this.message().text();
  }

  /** All that is left, as UTF-8. */
  text(): string {
    return this.buffer.toString("utf8", this.position, this.end);
  }

  /** A view, not a copy. */
  bytes(): Buffer {
    const start = this.advance(this.varint());
    return this.buffer.subarray(start, this.position);
  }

  message(): Reader {
    const start = this.advance(this.varint());
    return new Reader(this.buffer, start, this.position);
  }

  /** Passes over the value of a field that is not in use. */
  skip(tag: number): void {
    const kind = tag & 7;
    if (kind === 0) this.varint();
    else if (kind === 1) this.advance(8);
    else if (kind === 2) this.advance(this.varint());
    else if (kind === 5) this.advance(4);
    else throw malformed();
  }

  /** Moves on by `length` bytes, and says where they start. */
  private advance(length: number): number {
    if (length > this.size) throw malformed();
    this.position += length;
    return this.position - length;
  }
}

function malformed(): Denial {
  return new Denial("malformed_request", "the CheckRequest is not valid protobuf");
}
