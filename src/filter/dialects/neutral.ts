import type { Dialect } from "./dialect.js";

/** The tree itself, for services that translate it or test chunks on their own. */
export const neutral: Dialect = {
  all: true,
  none: () => false,
  render: (condition) => condition,
  objection: () => undefined,
};
