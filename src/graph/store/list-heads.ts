import { NONE, type Row, Rows } from "./rows.js";
import type { StringTable } from "./string-table.js";

// A block holds three heads, each a key and then a tuple, and ends with the block that follows it.
const KEY = 0;
const FIRST = 1;
const HEAD_WIDTH = 2;
const NEXT = 3 * HEAD_WIDTH;
const VACANT = 0;

/**
 * Where each of a name's lists of tuples starts. A name has a list for each shape that it appears in, which
 * is a handful. They lie side by side, in blocks chained from its note, so that one read of memory finds most.
 */
export class ListHeads {
  private readonly blocks = new Rows(NEXT + 1);

  constructor(private readonly names: StringTable) {}

  /** @param key Above zero. */
  first(name: Row, key: number): Row {
    for (let block = this.names.note(name); block !== NONE; block = this.blocks.get(block, NEXT)) {
      const head = this.headIn(block, key);
      if (head >= 0) return this.blocks.get(block, head + FIRST);
    }
    return NONE;
  }

  /** Makes `tuple` the start of the list, and returns the one that was. */
  replaceFirst(name: Row, key: number, tuple: Row): Row {
    const block = this.blockWith(name, key) || this.open(name, key);
    const column = this.headIn(block, key) + FIRST;
    const previous = this.blocks.get(block, column);
    this.blocks.set(block, column, tuple);
    return previous;
  }

  /** Drops an emptied list, and with its last list the name itself. */
  drop(name: Row, key: number): void {
    const block = this.blockWith(name, key);
    const head = this.headIn(block, key);
    this.blocks.set(block, head + KEY, VACANT);
    this.blocks.set(block, head + FIRST, NONE);
    const chain = this.chainOf(name);
    if (!chain.every((link) => this.isVacant(link))) return;
    for (const link of chain) this.blocks.release(link);
    this.names.release(name);
  }

  /** Gives the key a head, and returns the block that it is in. */
  private open(name: Row, key: number): Row {
    let block = this.blockWith(name, VACANT);
    if (block === NONE) {
      block = this.blocks.take();
      this.blocks.set(block, NEXT, this.names.note(name));
      this.names.setNote(name, block);
    }
    this.blocks.set(block, this.headIn(block, VACANT) + KEY, key);
    return block;
  }

  private blockWith(name: Row, key: number): Row {
    let block = this.names.note(name);
    while (block !== NONE && this.headIn(block, key) < 0) block = this.blocks.get(block, NEXT);
    return block;
  }

  /** The column at which the key's head starts, or -1. */
  private headIn(block: Row, key: number): number {
    const page = this.blocks.page(block);
    const start = this.blocks.offset(block);
    for (let head = 0; head < NEXT; head += HEAD_WIDTH) if (page[start + head + KEY] === key) return head;
    return -1;
  }

  private chainOf(name: Row): Row[] {
    const chain: Row[] = [];
    for (let block = this.names.note(name); block !== NONE; block = this.blocks.get(block, NEXT)) {
      chain.push(block);
    }
    return chain;
  }

  private isVacant(block: Row): boolean {
    for (let head = 0; head < NEXT; head += HEAD_WIDTH) {
      if (this.blocks.get(block, head + KEY) !== VACANT) return false;
    }
    return true;
  }
}
