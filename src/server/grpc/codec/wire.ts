/** A field's tag on the wire: its number, and the kind of value that follows. */
export const varint = (field: number) => field << 3;
export const fixed64 = (field: number) => (field << 3) | 1;
export const delimited = (field: number) => (field << 3) | 2;

/** A map is a repeated message with these two fields, and Envoy's `HeaderValue` starts the same way. */
export const ENTRY = { key: delimited(1), value: delimited(2) };
