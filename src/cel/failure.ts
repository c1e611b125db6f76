/**
 * CEL's error value: a missing key, a wrong type, an overflow. Unlike a `Denial`, it gives way to a
 * decisive operand, as in `claims.absent || true`. It never leaves this folder, and so needs no stack.
 */
export class Failure {
  /** @param why Holds no request data. */
  constructor(readonly why: string) {}
}

export function fail(why: string): never {
  throw new Failure(why);
}
