import { ByteArena } from "./byte-arena.js";
import { EncodedText } from "./encoded-text.js";
import { HashIndex } from "./hash-index.js";
import { NONE, type Row, Rows } from "./rows.js";

const ADDRESS = 0;
/** As `EncodedText` gives it. */
const LENGTH = 1;
/** This column, and any after it, belong to the table's owner. */
export const NOTE = 2;

const scratch = new EncodedText();

/** Gives each distinct text a small number, and keeps its owner's integers beside it. */
export class StringTable {
  private readonly index = new HashIndex();
  private readonly arena = new ByteArena();

  constructor(private readonly rows = new Rows(NOTE + 1)) {}

  find(text: string): Row {
    return this.lookUp(scratch.set(text));
  }

  intern(text: string): Row {
    const encoded = scratch.set(text);
    return this.lookUp(encoded) || this.add(encoded);
  }

  release(row: Row): void {
    this.index.delete(scratch.set(this.text(row)).hash, row);
    this.arena.release(this.rows.get(row, ADDRESS), Math.abs(this.rows.get(row, LENGTH)));
    this.rows.release(row);
  }

  /** @param skip How many characters to leave out at the start. */
  text(row: Row, skip = 0): string {
    const address = this.rows.get(row, ADDRESS);
    const length = this.rows.get(row, LENGTH);
    return length < 0
      ? this.arena.decode(address, "utf16le", skip * 2, -length)
      : this.arena.decode(address, "latin1", skip, length);
  }

  note(row: Row): number {
    return this.rows.get(row, NOTE);
  }

  setNote(row: Row, value: number): void {
    this.rows.set(row, NOTE, value);
  }

  private lookUp(text: EncodedText): Row {
    let row = this.index.next(text.hash);
    while (row !== NONE && !this.holds(row, text)) row = this.index.next(text.hash, row);
    return row;
  }

  private holds(row: Row, text: EncodedText): boolean {
    const address = this.rows.get(row, ADDRESS);
    const hasLength = this.rows.get(row, LENGTH) === text.length;
    return hasLength && text.isAt(this.arena.page(address), this.arena.offset(address));
  }

  private add(text: EncodedText): Row {
    const row = this.rows.take();
    const address = this.arena.take(Math.abs(text.length));
    text.copyTo(this.arena.page(address), this.arena.offset(address));
    this.rows.set(row, ADDRESS, address);
    this.rows.set(row, LENGTH, text.length);
    this.index.add(text.hash, row);
    return row;
  }
}
