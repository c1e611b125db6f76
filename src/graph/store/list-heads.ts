import { NONE, type Row, Rows } from "./rows.js";
import { NOTE, StringTable } from "./string-table.js";

// After a name's own columns, a row holds three heads, each a key and a tuple, and then the row that follows.
const KEY = 0;
const FIRST = 1;
const HEAD_WIDTH = 2;
const NEXT = NOTE + 3 * HEAD_WIDTH;
const VACANT = 0;

/**
 * Where each of a name's lists of tuples starts. A name has a list for each shape that it appears in, which
 * is a handful. The first few lie in the name's own row, so that one read of memory finds most of them.
 */
export class ListHeads {
  private readonly rows = new Rows(NEXT + 1);
  readonly names = new StringTable(this.rows);

  /** @param key Above zero. */
  first(name: Row, key: number): Row {
    for (let row = name; row !== NONE; row = this.rows.get(row, NEXT)) {
      const head = this.headIn(row, key);
      if (head >= 0) return this.rows.get(row, head + FIRST);
    }
    return NONE;
  }

  /** Makes `tuple` the start of the list, and returns the one that was. */
  replaceFirst(name: Row, key: number, tuple: Row): Row {
    const row = this.rowWith(name, key) || this.open(name, key);
    const column = this.headIn(row, key) + FIRST;
    const previous = this.rows.get(row, column);
    this.rows.set(row, column, tuple);
    return previous;
  }

  /** Drops an emptied list, and with its last list the name itself. */
  drop(name: Row, key: number): void {
    const row = this.rowWith(name, key);
    const head = this.headIn(row, key);
    this.rows.set(row, head + KEY, VACANT);
    this.rows.set(row, head + FIRST, NONE);
    if (!this.isVacant(name)) return;
    const further = this.rowsAfter(name);
    if (!further.every((extra) => this.isVacant(extra))) return;
    for (const extra of further) this.rows.release(extra);
    this.names.release(name);
  }

  /** Gives the key a head, and returns the row that it is in. */
  private open(name: Row, key: number): Row {
    let row = this.rowWith(name, VACANT);
    if (row === NONE) {
      row = this.rows.take();
      this.rows.set(row, NEXT, this.rows.get(name, NEXT));
      this.rows.set(name, NEXT, row);
    }
    this.rows.set(row, this.headIn(row, VACANT) + KEY, key);
    return row;
  }

  private rowWith(name: Row, key: number): Row {
    let row = name;
    while (row !== NONE && this.headIn(row, key) < 0) row = this.rows.get(row, NEXT);
    return row;
  }

  /** The column at which the key's head starts, or -1. */
  private headIn(row: Row, key: number): number {
    const page = this.rows.page(row);
    const start = this.rows.offset(row);
    for (let head = NOTE; head < NEXT; head += HEAD_WIDTH) if (page[start + head + KEY] === key) return head;
    return -1;
  }

  private rowsAfter(name: Row): Row[] {
    const rows: Row[] = [];
    for (let row = this.rows.get(name, NEXT); row !== NONE; row = this.rows.get(row, NEXT)) rows.push(row);
    return rows;
  }

  private isVacant(row: Row): boolean {
    for (let head = NOTE; head < NEXT; head += HEAD_WIDTH) {
      if (this.rows.get(row, head + KEY) !== VACANT) return false;
    }
    return true;
  }
}
