import type { Tuple } from "../../graph/types.js";
import type { Change, Position, StoreReader } from "../remote/store-reader.js";
import { keyOf } from "../tuple-key.js";

/** What a stretch of the feed says of one tuple. */
interface History {
  /** Names each entry, so that a later read can tell which are new. */
  readonly entries: string[];
  last: Change;
}

/** The feed from some position to its end, which never falls inside a write. */
export interface Stretch {
  readonly histories: ReadonlyMap<string, History>;
  /** Where the last page with entries began, and where the feed ended. */
  readonly lastPage: Position;
  readonly end: Position;
  /** When the end was seen, by `performance.now()`. */
  readonly readAt: number;
}

/** Pages can split a write, and nothing marks where one ends: only the end of the feed is a safe place. */
export async function readToEnd(
  store: StoreReader,
  from: Position,
  wanted: (tuple: Tuple) => boolean,
): Promise<Stretch> {
  const histories = new Map<string, History>();
  let lastPage = from;
  let end = from;
  let previousSize = 0;
  for (;;) {
    const readAt = performance.now();
    const { changes, next } = await store.changes(end);
    for (const change of changes) if (wanted(change.tuple)) record(histories, change);
    if (changes.length > 0) [lastPage, end] = [end, next];
    // A busy store may never give an empty page, but a page shorter than the one before held all there was.
    if (changes.length === 0 || changes.length < previousSize) return { histories, lastPage, end, readAt };
    previousSize = changes.length;
  }
}

function record(histories: Map<string, History>, change: Change): void {
  const key = keyOf(change.tuple);
  const history = histories.get(key) ?? { entries: [], last: change };
  const name = `${change.isWrite ? "+" : "-"}${change.timestamp}`;
  // Some databases keep whole seconds, so a tuple can be written twice at one timestamp.
  const twin = history.entries.slice(-2).find((entry) => entry.startsWith(`${name} `));
  history.entries.push(`${name} ${twin ? Number(twin.slice(name.length)) + 1 : 0}`);
  history.last = change;
  histories.set(key, history);
}
