import type { Requirement } from "../config/policy.js";
import { Denial } from "../lib/denial.js";
import type { Facts } from "./facts.js";

/** A requirement that did not hold, with what its author wants the client to be told. */
export class Unmet extends Denial {
  readonly ownReason: string | undefined;
  readonly publicMessage: string | undefined;
  readonly scopes: readonly string[] | undefined;

  constructor({ source, reason, message, scopes }: Requirement, facts: Facts) {
    super(scopes ? "insufficient_scope" : "requirement_failed", `not met: ${source}`);
    this.ownReason = reason;
    this.scopes = scopes?.(facts);
    this.publicMessage =
      message?.(facts) ?? (this.scopes && `This needs the scope ${this.scopes.join(" and ")}.`);
  }
}

/** The code that a denial is known by. */
export function reasonOf(denial: Denial): string {
  return (denial instanceof Unmet && denial.ownReason) || denial.reason;
}
