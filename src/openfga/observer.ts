export type Operation =
  "check" | "batch_check" | "list_objects" | "read" | "read_changes" | "read_model" | "get_store";

/**
 * - `rejected`: OpenFGA answered that the question is at fault.
 * - `error`, `timeout`: it did not answer properly, or not in time.
 * - `shed`: never sent, because the breaker was open or too many calls were in flight.
 */
export type CallOutcome = "ok" | "rejected" | "error" | "timeout" | "shed";

export type BreakerState = "closed" | "open" | "half_open";

/** `shared`: answered by an identical call that was already in flight. */
type CacheResult = "hit" | "miss" | "shared";

/** Hears what metrics count. The mirror's lag and size are read from `Connection.status()`. */
export interface OpenFgaObserver {
  call?(operation: Operation, outcome: CallOutcome, durationMs: number): void;
  cache?(result: CacheResult): void;
  breaker?(state: BreakerState): void;
}
