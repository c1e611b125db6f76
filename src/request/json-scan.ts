import { Denial } from "../lib/denial.js";
import { code, endOfText, QUOTE, tableOf } from "./json-string.js";

/** Keys count too. The outline takes 8 bytes for each. */
export const MAX_JSON_VALUES = 5_000_000;

export const OPEN_OBJECT = code("{");
export const OPEN_ARRAY = code("[");
const CLOSE_OBJECT = code("}");
const CLOSE_ARRAY = code("]");
const COMMA = code(",");
const COLON = code(":");
const MINUS = code("-");
const PLUS = code("+");
const POINT = code(".");
const ZERO = code("0");
const NINE = code("9");
const LOWER_E = code("e");
const UPPER_E = code("E");
const END = -1;
/** Small enough for V8 to keep on its heap, which is much the quicker. */
const FIRST_CAPACITY = 16;

const WHITE_SPACE = tableOf(" \t\r\n");
const DIGITS = tableOf("0123456789");
const LITERALS = new Map(["true", "false", "null"].map((word) => [code(word), Buffer.from(word)]));

/** Where each value lies, keys included, numbered in the order of the text. */
export interface Outline {
  /** The offset of its first byte. */
  readonly starts: Int32Array;
  /** For a scalar, the offset after its last byte. For a container, the number of the next value outside it. */
  readonly ends: Int32Array;
}

/**
 * Accepts exactly the texts that `JSON.parse` does, given valid UTF-8, but builds no value. A prompt is
 * nearly all strings that no rule reads, and passing over them costs a fraction of decoding them.
 */
export function scanJson(bytes: Uint8Array, maxDepth: number): Outline {
  return new Scanner(bytes, maxDepth).document();
}

class Scanner {
  private starts: Int32Array = new Int32Array(FIRST_CAPACITY);
  private ends: Int32Array = new Int32Array(FIRST_CAPACITY);
  private count = 0;
  /** The containers that have begun and not ended. */
  private readonly open: number[] = [];
  private readonly words: DataView;
  private at = 0;

  constructor(
    private readonly bytes: Uint8Array,
    private readonly maxDepth: number,
  ) {
    this.words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  document(): Outline {
    do this.value();
    while (this.nextMember());
    if (this.peek() !== END) throw this.malformed();
    return { starts: this.starts, ends: this.ends };
  }

  /** Passes over a scalar, or into a container. */
  private value(): void {
    const first = this.peek();
    const value = this.count++;
    if (value === this.starts.length) this.grow();
    this.starts[value] = this.at;
    if (first === QUOTE) this.string();
    else if (first === OPEN_OBJECT || first === OPEN_ARRAY) this.enter(value);
    else if (first <= NINE) this.number();
    else this.literal(first);
    this.ends[value] = this.at;
  }

  private grow(): void {
    if (this.count > MAX_JSON_VALUES) throw tooMuch(`has more than ${MAX_JSON_VALUES} values`);
    this.starts = enlarged(this.starts);
    this.ends = enlarged(this.ends);
  }

  private enter(container: number): void {
    if (this.open.push(container) > this.maxDepth) throw tooMuch(`nests deeper than ${this.maxDepth}`);
    this.at++;
  }

  /** Passes over closing brackets, a comma and a key, up to the next value. False at the document's end. */
  private nextMember(): boolean {
    for (let container = this.open.at(-1); container !== undefined; container = this.open.at(-1)) {
      const isObject = this.bytes[this.starts[container] ?? 0] === OPEN_OBJECT;
      if (this.peek() !== (isObject ? CLOSE_OBJECT : CLOSE_ARRAY)) {
        if (container !== this.count - 1) this.expect(COMMA);
        if (isObject) this.key();
        return true;
      }
      this.at++;
      this.ends[container] = this.count;
      this.open.pop();
    }
    return false;
  }

  private key(): void {
    if (this.peek() !== QUOTE) throw this.malformed();
    this.value();
    this.expect(COLON);
  }

  private string(): void {
    this.at = endOfText(this.bytes, this.words, this.at + 1);
    if (!this.take(QUOTE)) throw this.malformed();
  }

  private number(): void {
    this.take(MINUS);
    if (!this.take(ZERO)) this.digits();
    if (this.take(POINT)) this.digits();
    if (this.take(LOWER_E) || this.take(UPPER_E)) {
      if (!this.take(PLUS)) this.take(MINUS);
      this.digits();
    }
  }

  private digits(): void {
    let { at } = this;
    while (DIGITS[this.bytes[at] ?? 0]) at++;
    if (at === this.at) throw this.malformed();
    this.at = at;
  }

  private literal(first: number): void {
    if (!LITERALS.get(first)?.every((letter) => this.take(letter))) throw this.malformed();
  }

  private byte(): number {
    return this.bytes[this.at] ?? END;
  }

  /** The next byte that is not white space. */
  private peek(): number {
    while (WHITE_SPACE[this.bytes[this.at] ?? 0]) this.at++;
    return this.byte();
  }

  private take(byte: number): boolean {
    if (this.byte() !== byte) return false;
    this.at++;
    return true;
  }

  private expect(byte: number): void {
    if (this.peek() !== byte) throw this.malformed();
    this.at++;
  }

  private malformed(): Denial {
    return new Denial("body_malformed", `the body is not valid JSON at byte ${this.at}`);
  }
}

function enlarged(numbers: Int32Array): Int32Array {
  const larger = new Int32Array(Math.min(4 * numbers.length, MAX_JSON_VALUES));
  larger.set(numbers);
  return larger;
}

function tooMuch(what: string): Denial {
  return new Denial("limit_exceeded", `the body's JSON ${what}`);
}
