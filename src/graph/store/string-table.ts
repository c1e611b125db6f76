import { ByteArena } from "./byte-arena.js";
import { HASH_SEED, HashIndex, mix } from "./hash-index.js";
import { NONE, type Row, Rows } from "./rows.js";

const ADDRESS = 0;
/** In bytes. Negative for a text kept as UTF-16, because Latin-1 cannot hold it. */
const LENGTH = 1;
const NOTE = 2;

/** Gives each distinct text a small number, and keeps one integer for its owner beside it. */
export class StringTable {
  private readonly rows = new Rows(3);
  private readonly index = new HashIndex();
  private readonly arena = new ByteArena();

  find(text: string): Row {
    return this.lookUp(text, hashOf(text));
  }

  intern(text: string): Row {
    const hash = hashOf(text);
    const known = this.lookUp(text, hash);
    if (known !== NONE) return known;
    const row = this.rows.take();
    this.write(row, text);
    this.index.add(hash, row);
    return row;
  }

  release(row: Row): void {
    this.index.delete(hashOf(this.text(row)), row);
    this.arena.release(this.rows.get(row, ADDRESS), Math.abs(this.rows.get(row, LENGTH)));
    this.rows.release(row);
  }

  /** @param skip How many characters to leave out at the start. */
  text(row: Row, skip = 0): string {
    const address = this.rows.get(row, ADDRESS);
    const length = this.rows.get(row, LENGTH);
    const page = this.arena.page(address);
    const start = this.arena.offset(address);
    return length < 0
      ? page.toString("utf16le", start + skip * 2, start - length)
      : page.toString("latin1", start + skip, start + length);
  }

  note(row: Row): number {
    return this.rows.get(row, NOTE);
  }

  setNote(row: Row, value: number): void {
    this.rows.set(row, NOTE, value);
  }

  private lookUp(text: string, hash: number): Row {
    let row = this.index.next(hash);
    while (row !== NONE && !this.holds(row, text)) row = this.index.next(hash, row);
    return row;
  }

  private holds(row: Row, text: string): boolean {
    const length = this.rows.get(row, LENGTH);
    if (length !== text.length) return length < 0 && this.text(row) === text;
    const address = this.rows.get(row, ADDRESS);
    const page = this.arena.page(address);
    const start = this.arena.offset(address);
    for (let at = 0; at < length; at++) if (page[start + at] !== text.charCodeAt(at)) return false;
    return true;
  }

  private write(row: Row, text: string): void {
    const isWide = /[\u0100-\uffff]/.test(text);
    const length = isWide ? text.length * 2 : text.length;
    const address = this.arena.take(length);
    const page = this.arena.page(address);
    const start = this.arena.offset(address);
    if (isWide) page.write(text, start, "utf16le");
    else for (let at = 0; at < length; at++) page[start + at] = text.charCodeAt(at);
    this.rows.set(row, ADDRESS, address);
    this.rows.set(row, LENGTH, isWide ? -length : length);
  }
}

function hashOf(text: string): number {
  let hash = HASH_SEED;
  for (let at = 0; at < text.length; at++) hash = mix(hash, text.charCodeAt(at));
  return mix(hash, text.length);
}
