import { Denial } from "../lib/denial.js";
import { OPEN_ARRAY, OPEN_OBJECT, type Outline, scanJson } from "./json-scan.js";
import { QUOTE } from "./json-string.js";
import { type Reader, WaryMap } from "./wary-map.js";

/** Of all the lists and objects that rules open in one body. */
export const MAX_MEMBERS_READ = 250_000;

const INT64 = /^-?\d{1,19}$/;
const LONE_SURROGATE = /\p{Cs}/u;

/** JSON as CEL sees it: whole numbers are ints, and an object is a map whose reads may throw. */
export type BodyValue = null | boolean | number | bigint | string | readonly BodyValue[] | BodyObject;
export type BodyObject = ReadonlyMap<string, BodyValue>;

interface Member {
  readonly name: string;
  readonly value: number;
}

/** Checks the whole text now, and decodes each part when it is first read. */
export function readJson(bytes: Buffer, maxDepth: number): BodyValue {
  return new JsonText(bytes, scanJson(bytes, maxDepth)).value(0);
}

class JsonText implements Reader<Member, BodyValue> {
  private membersRead = 0;

  constructor(
    private readonly bytes: Buffer,
    private readonly outline: Outline,
  ) {}

  /** Recurses only through lists directly within lists, which the scan has held to `maxDepth`. */
  value(value: number): BodyValue {
    switch (this.firstByte(value)) {
      case OPEN_OBJECT:
        return new WaryMap(this.members(value), this);
      case OPEN_ARRAY:
        return this.children(value, 0).map((element) => this.value(element));
      case QUOTE:
        return wellFormed(this.string(value));
      default:
        return readScalar(this.source(value));
    }
  }

  read([member, twin]: readonly [Member, ...Member[]]): BodyValue {
    if (twin) throw this.refuse("is given twice");
    return this.value(member.value);
  }

  refuse(why: string): Denial {
    return new Denial("body_ambiguous", `a JSON key that the rule reads ${why}`);
  }

  private members(object: number): Member[] {
    return this.children(object, 1).map((value) => ({ name: this.string(value - 1), value }));
  }

  /** @param keys How many keys precede each child: one in an object, none in a list. */
  private children(container: number, keys: 0 | 1): number[] {
    const children: number[] = [];
    for (let child = container + 1 + keys; child < this.end(container); child = this.after(child) + keys) {
      if (++this.membersRead > MAX_MEMBERS_READ) {
        throw new Denial("limit_exceeded", `the rule reads more than ${MAX_MEMBERS_READ} values of the body`);
      }
      children.push(child);
    }
    return children;
  }

  private after(value: number): number {
    const first = this.firstByte(value);
    return first === OPEN_OBJECT || first === OPEN_ARRAY ? this.end(value) : value + 1;
  }

  private string(value: number): string {
    const source = this.source(value);
    return source.includes("\\") ? JSON.parse(source) : source.slice(1, -1);
  }

  private source(scalar: number): string {
    return this.bytes.toString("utf8", this.outline.starts[scalar], this.end(scalar));
  }

  private firstByte(value: number): number | undefined {
    return this.bytes[this.outline.starts[value] ?? 0];
  }

  private end(value: number): number {
    return this.outline.ends[value] ?? 0;
  }
}

/** Go reads half a surrogate pair as U+FFFD, and other parsers keep it. */
function wellFormed(text: string): string {
  if (!LONE_SURROGATE.test(text)) return text;
  throw new Denial("body_ambiguous", "a JSON string that the rule reads holds half a surrogate pair");
}

/** An integer is exact up to 64 bits. Any other number past 2^53 would be rounded into another id. */
function readScalar(source: string): BodyValue {
  if (INT64.test(source)) {
    const integer = BigInt(source);
    if (BigInt.asIntN(64, integer) === integer) return integer;
  }
  const scalar: number | boolean | null = JSON.parse(source);
  if (typeof scalar !== "number") return scalar;
  if (Math.abs(scalar) > Number.MAX_SAFE_INTEGER) {
    throw new Denial("body_ambiguous", "a JSON number that the rule reads is too large to be exact");
  }
  return Number.isInteger(scalar) ? BigInt(scalar) : scalar;
}
