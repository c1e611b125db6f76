/** Userset and `from` hops that a grant may take, as in OpenFGA. */
export const MAX_HOPS = 25;

/** Tuples that one request may bring along. */
export const MAX_REQUEST_TUPLES = 10_000;

/** Tuples that one check may follow. A check is not paced, so this bounds how long it can hold the process. */
export const MAX_CHECK_READS = 1_000_000;

/** Objects that a listing may meet in any one relation. */
export const MAX_LISTED = 2_000_000;

/** Nesting of operators in one definition. */
export const MAX_REWRITE_NESTING = 50;
