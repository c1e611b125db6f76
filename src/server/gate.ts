import { Denial } from "../lib/denial.js";

interface GateLimits {
  /** Calls being received or decided. */
  readonly maxInFlight?: number | undefined;
  /** The bytes that those calls hold. One call alone may exceed it, so that the largest body can pass. */
  readonly maxBytesInFlight?: number | undefined;
  /** Processor time spent on one unbroken queue of calls, after which the rest of that queue is shed. */
  readonly maxBacklogMs?: number | undefined;
}

/** A call's place inside the gate. */
export interface Ticket {
  /** Accounts for more bytes, or throws `overloaded`. */
  grow(bytes: number): void;
  /** May be called twice. */
  release(): void;
}

const DEFAULT_MAX_IN_FLIGHT = 4096;
const DEFAULT_MAX_BYTES_IN_FLIGHT = 256 * 1024 ** 2;
const DEFAULT_MAX_BACKLOG_MS = 1000;
/** Calls this small pass the byte limit, so that a few large prompts do not starve everyone else. */
const SMALL_CALL_BYTES = 16 * 1024;
/** This many calls in one turn of the event loop were waiting in a queue. */
const QUEUE_LENGTH = 32;

/** Sheds load before memory or latency runs away. One gate is shared by all the ports of a process. */
export class Gate {
  private calls = 0;
  private bytes = 0;
  private readonly maxCalls: number;
  private readonly maxBytes: number;
  private readonly backlog: Backlog;

  constructor(limits: GateLimits = {}) {
    this.maxCalls = limits.maxInFlight ?? DEFAULT_MAX_IN_FLIGHT;
    this.maxBytes = limits.maxBytesInFlight ?? DEFAULT_MAX_BYTES_IN_FLIGHT;
    this.backlog = new Backlog(limits.maxBacklogMs ?? DEFAULT_MAX_BACKLOG_MS);
  }

  get inFlight(): number {
    return this.calls;
  }

  /** Admits a call that holds `bytes`, or throws `overloaded` or `deadline_exceeded`. */
  enter(bytes: number, deadline = Number.POSITIVE_INFINITY): Ticket {
    if (deadline <= Date.now()) throw new Denial("deadline_exceeded", "the caller has stopped waiting");
    if (this.calls >= this.maxCalls) throw new Denial("overloaded", `${this.calls} calls are in flight`);
    if (this.backlog.isTooLong()) throw new Denial("overloaded", "calls arrive faster than they are decided");

    let held = this.reserve(0, bytes);
    let inside = true;
    this.calls++;
    return {
      grow: (more) => {
        if (inside) held = this.reserve(held, more);
      },
      release: () => {
        if (!inside) return;
        inside = false;
        this.calls--;
        this.bytes -= held;
      },
    };
  }

  private reserve(held: number, more: number): number {
    const isAlone = this.bytes === held;
    if (this.bytes + more > this.maxBytes && !isAlone && held + more > SMALL_CALL_BYTES) {
      throw new Denial("overloaded", `${this.bytes} bytes are in flight`);
    }
    this.bytes += more;
    return held + more;
  }
}

/**
 * Decisions that need no I/O never pile up in flight: they queue in the sockets, and show as one long turn
 * of the event loop. That turn is measured in processor time, so that neither a busy machine nor one slow
 * call or reload is taken for overload.
 */
class Backlog {
  private callsThisTurn = 0;
  private queuedAt = 0;
  private cpuWhenQueued: NodeJS.CpuUsage | undefined;

  constructor(private readonly maxMs: number) {}

  /** Counts one more call. */
  isTooLong(): boolean {
    if (++this.callsThisTurn === 1) setImmediate(this.endTurn);
    if (this.callsThisTurn < QUEUE_LENGTH) return false;
    if (this.callsThisTurn === QUEUE_LENGTH) {
      this.queuedAt = performance.now();
      this.cpuWhenQueued = process.cpuUsage();
    }
    // The clock is asked first because it needs no system call.
    if (performance.now() - this.queuedAt <= this.maxMs) return false;
    const { user, system } = process.cpuUsage(this.cpuWhenQueued);
    return (user + system) / 1000 > this.maxMs;
  }

  private readonly endTurn = () => {
    this.callsThisTurn = 0;
  };
}
