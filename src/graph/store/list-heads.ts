import { NONE, type Row, Rows } from "./rows.js";
import type { StringTable } from "./string-table.js";

const KEY = 0;
const FIRST = 1;
const NEXT = 2;

/**
 * Where each of a name's lists of tuples starts. A name has a list for each shape that it appears in,
 * which is a handful, so they are simply chained from its note in the table of names.
 */
export class ListHeads {
  private readonly rows = new Rows(3);

  constructor(private readonly names: StringTable) {}

  first(name: Row, key: number): Row {
    const head = this.find(name, key);
    return head === NONE ? NONE : this.rows.get(head, FIRST);
  }

  /** Makes `tuple` the start of the list, and returns the one that was. */
  replaceFirst(name: Row, key: number, tuple: Row): Row {
    const head = this.find(name, key) || this.create(name, key);
    const previous = this.rows.get(head, FIRST);
    this.rows.set(head, FIRST, tuple);
    return previous;
  }

  /** Drops an emptied list, and with its last list the name itself. */
  drop(name: Row, key: number): void {
    const head = this.find(name, key);
    const leading = this.names.note(name);
    const rest = this.rows.get(leading, NEXT);
    this.rows.set(head, KEY, this.rows.get(leading, KEY));
    this.rows.set(head, FIRST, this.rows.get(leading, FIRST));
    this.rows.release(leading);
    if (rest === NONE) this.names.release(name);
    else this.names.setNote(name, rest);
  }

  private find(name: Row, key: number): Row {
    let head = this.names.note(name);
    while (head !== NONE && this.rows.get(head, KEY) !== key) head = this.rows.get(head, NEXT);
    return head;
  }

  private create(name: Row, key: number): Row {
    const head = this.rows.take();
    this.rows.set(head, KEY, key);
    this.rows.set(head, NEXT, this.names.note(name));
    this.names.setNote(name, head);
    return head;
  }
}
