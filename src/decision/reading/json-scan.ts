import { Denial } from "../../lib/denial.js";

/** Keys count too. The outline takes 16 bytes for each. */
export const MAX_JSON_VALUES = 5_000_000;

const code = (character: string) => character.charCodeAt(0);
export const QUOTE = code('"');
export const OPEN_OBJECT = code("{");
export const OPEN_ARRAY = code("[");
const CLOSE_OBJECT = code("}");
const CLOSE_ARRAY = code("]");
const BACKSLASH = code("\\");
const COMMA = code(",");
const COLON = code(":");
const MINUS = code("-");
const PLUS = code("+");
const POINT = code(".");
const ZERO = code("0");
const NINE = code("9");
const SPACE = code(" ");
const LOWER_E = code("e");
const UPPER_E = code("E");
const LOWER_U = code("u");
const END = -1;

/** A table that is 1 at the code of each of these characters. */
const tableOf = (characters: string) =>
  Uint8Array.from({ length: 256 }, (_, byte) => Number(characters.includes(String.fromCharCode(byte))));
const WHITE_SPACE = tableOf(" \t\r\n");
const SHORT_ESCAPES = tableOf('"\\/bfnrt');
const HEX_DIGITS = tableOf("0123456789abcdefABCDEF");
const LITERALS = new Map(["true", "false", "null"].map((word) => [code(word), Buffer.from(word)]));

/** Where each value lies, keys included, numbered in the order of the text. */
export interface Outline {
  /** The offset of its first byte. */
  readonly starts: readonly number[];
  /** For a scalar, the offset after its last byte. For a container, the number of the next value outside it. */
  readonly ends: readonly number[];
}

/**
 * Accepts exactly the texts that `JSON.parse` does, given valid UTF-8, but builds no value. A prompt is
 * nearly all strings that no rule reads, and passing over them costs a fraction of decoding them.
 */
export function scanJson(bytes: Uint8Array, maxDepth: number): Outline {
  return new Scanner(bytes, maxDepth).document();
}

class Scanner {
  private readonly starts: number[] = [];
  private readonly ends: number[] = [];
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
    const value = this.starts.push(this.at) - 1;
    if (value >= MAX_JSON_VALUES) throw tooMuch(`has more than ${MAX_JSON_VALUES} values`);

    if (first === QUOTE) this.string();
    else if (first === OPEN_OBJECT || first === OPEN_ARRAY) this.enter(value);
    else if (first <= NINE) this.number();
    else this.literal(first);
    this.ends.push(this.at);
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
        if (container !== this.starts.length - 1) this.expect(COMMA);
        if (isObject) this.key();
        return true;
      }
      this.at++;
      this.ends[container] = this.starts.length;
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
    this.at++;
    for (;;) {
      this.at = endOfPlainText(this.bytes, this.words, this.at);
      if (this.take(QUOTE)) return;
      if (!this.take(BACKSLASH)) throw this.malformed();
      if (!this.take(LOWER_U)) this.expectOneOf(SHORT_ESCAPES);
      else for (let digit = 0; digit < 4; digit++) this.expectOneOf(HEX_DIGITS);
    }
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
    const start = this.at;
    while (this.byte() >= ZERO && this.byte() <= NINE) this.at++;
    if (this.at === start) throw this.malformed();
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

  private expectOneOf(table: Uint8Array): void {
    if (!table[this.bytes[this.at] ?? 0]) throw this.malformed();
    this.at++;
  }

  private malformed(): Denial {
    return new Denial("body_malformed", `the body is not valid JSON at byte ${this.at}`);
  }
}

/** The offset of the next quote, backslash or control character, found four bytes at a time. */
function endOfPlainText(bytes: Uint8Array, words: DataView, from: number): number {
  let at = from;
  for (const last = bytes.length - 4; at <= last; at += 4) {
    // A subtraction sets the top bit of a byte that is too small, and the XORs make the bytes sought zero.
    const word = words.getInt32(at, true);
    const borrows =
      (word - 0x20202020) | ((word ^ 0x22222222) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101);
    const found = borrows & ~word & 0x80808080;
    if (found !== 0) return at + ((31 - Math.clz32(found & -found)) >> 3);
  }
  while ((bytes[at] ?? END) >= SPACE && bytes[at] !== QUOTE && bytes[at] !== BACKSLASH) at++;
  return at;
}

function tooMuch(what: string): Denial {
  return new Denial("limit_exceeded", `the body's JSON ${what}`);
}
