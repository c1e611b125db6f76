/** The library's own reason codes, with the HTTP status that a service should answer. */
const STATUSES = {
  context_missing: 401,
  context_invalid: 401,
  context_expired: 401,
  filter_missing: 401,
  filter_invalid: 401,
  filter_mismatch: 401,
  own_filter_invalid: 400,
  dialect_mismatch: 500,
  reference_missing: 500,
  sluice_unavailable: 503,
} as const;

/** Why the search must not run. Its message never holds a token, a reference or a filter. */
export class SluiceError extends Error {
  override readonly name = "SluiceError";

  /**
   * @param reason A stable code: one of the library's, or the one that Sluice answered.
   * @param status Express and Fastify answer with it when a handler lets the error through.
   */
  constructor(
    readonly reason: string,
    readonly status: number,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }

  /** The client may well succeed by sending its request again. */
  get retryable(): boolean {
    return this.status === 503;
  }
}

export function failure(reason: keyof typeof STATUSES, message: string, options?: ErrorOptions): SluiceError {
  return new SluiceError(reason, STATUSES[reason], message, options);
}
