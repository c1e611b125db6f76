import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { settingsSchema } from "../../src/config/schema/settings.js";
import { ROOT } from "../support/needs.js";

/** The start of a row of docs/limits.md, and the constant that it states. */
const CONSTANTS = {
  "Keys and values in a JSON body": "request MAX_JSON_VALUES",
  "Those that rules open": "request MAX_MEMBERS_READ",
  "Fields of a query": "request MAX_FIELDS",
  "The headers of one multipart": "request MAX_PART_HEADER_BYTES",
  "MCP messages": "request MAX_MCP_MESSAGES",
  "Nesting of Envoy's metadata": "server MAX_DEPTH",
  "Nesting of a value": "config MAX_METADATA_DEPTH",
  "A value put into": "config MAX_ID_VALUE_LENGTH",
  "One header": "config MAX_HEADER_VALUE_LENGTH",
  "A credential": "identity MAX_CREDENTIAL_LENGTH",
  "Groups in a token": "config MAX_TUPLE_ITEMS",
  "A lookup's URL": "lookups MAX_URL_LENGTH",
  "Parts of one expression": "cel MAX_NODES",
  "Their nesting": "cel MAX_DEPTH",
  "Items in a list": "cel MAX_LITERAL_ITEMS",
  "Macros within": "cel MAX_MACRO_NESTING",
  "A pattern's text": "cel MAX_PATTERN_LENGTH",
  "A pattern once compiled": "cel MAX_PATTERN_INSTRUCTIONS",
  "Steps in one": "cel MAX_STEPS",
  "Depth of a value": "cel MAX_VALUE_DEPTH",
  "Items in the `each`": "config MAX_CHECK_ITEMS",
  Hops: "graph MAX_HOPS",
  "Tuples that one request": "graph MAX_REQUEST_TUPLES",
  "Tuples that one check": "graph MAX_CHECK_READS",
  "Objects that a listing": "graph MAX_LISTED",
  "An object": "graph MAX_OBJECT_CHARACTERS",
  "A user": "graph MAX_USER_BYTES",
  "Operators nested": "graph MAX_REWRITE_NESTING",
  "The cost of a condition": "cel MAX_CONDITION_COST",
  "File and request tuples": "openfga MAX_CONTEXTUAL_TUPLES",
  "Reads of OpenFGA": "openfga MAX_READS",
  "A question for": "openfga MAX_QUESTION_LENGTH",
  "A reply of OpenFGA's": "openfga MAX_REPLY_BYTES",
  "A reference's question": "signing MAX_QUESTION_BYTES",
  "Records re-checked": "decision MAX_RECHECKED_RECORDS",
  "Values in one filter": "filter MAX_VALUES",
  "Parts that a filter's": "filter MAX_PARTS",
  "`? :`": "filter MAX_NESTED_CONDITIONS",
  "A reply packed": "server MAX_PACKED_BYTES",
  "A body for the": "server MAX_BODY_BYTES",
  "Nesting of a context": "server MAX_CONTEXT_DEPTH",
  "Keys and values in that": "server MAX_CONTEXT_VALUES",
  "Contextual tuples": "server MAX_CONTEXTUAL_TUPLES",
  "Checks in a batch": "server MAX_CHECKS_A_BATCH",
  AuthZEN: "server MAX_EVALUATIONS",
  "A file of Settings": "config MAX_DOCUMENT_FILE_BYTES",
  "A model, key set": "lib MAX_TEXT_BYTES",
  "Uses of one YAML": "lib MAX_ALIAS_USES",
  "One tuple in a file": "graph MAX_TUPLE_TEXT",
  "Nesting of a tuple's": "graph MAX_CONTEXT_NESTING",
  "A tuple file read": "graph MAX_WHOLE_TEXT",
  "Lines above": "graph MAX_LINES_BEFORE_HEADER",
  "Calls in flight (": "server DEFAULT_MAX_IN_FLIGHT",
  "Bytes in flight": "server DEFAULT_MAX_BYTES_IN_FLIGHT",
  "Calls in flight to one": "lib MAX_CALLS_IN_FLIGHT",
  "Passwords waiting": "identity MAX_WAITING",
  "Those of one user": "identity MAX_WAITING_PER_USER",
  "Verified tokens": "identity MAX_CACHED_BYTES",
  "Password verdicts": "identity MAX_VERDICTS",
  "Lookup replies": "lookups MAX_CACHED_BYTES",
  "Signed contexts": "signing MAX_CACHED_TOKENS",
  "Compiled patterns": "cel MAX_CACHED_PATTERNS",
  "Address ranges": "cel MAX_CACHED_RANGES",
  "Time zones": "cel MAX_CACHED_ZONES",
};

const rows = readFileSync(join(ROOT, "docs/limits.md"), "utf8").split("\n");

function figureIn(row) {
  const [, digits, unit] = /^([\d,]+)(?: (KiB|MiB))?/.exec(row.split(" | ")[1]);
  return Number(digits.replaceAll(",", "")) * ({ KiB: 1024, MiB: 1024 ** 2 }[unit] ?? 1);
}

/** Read from the text, since most of them are not exported. */
function constant(folder, name) {
  const source = readdirSync(join(ROOT, "src", folder), { recursive: true })
    .filter((file) => file.endsWith(".ts"))
    .map((file) => readFileSync(join(ROOT, "src", folder, file), "utf8"))
    .join("");
  const [, arithmetic] = new RegExp(`const ${name} = ([\\d_ *]+);`).exec(source);
  return new Function(`return ${arithmetic}`)();
}

test.each(Object.entries(CONSTANTS))("the row “%s…” states %s", (start, place) => {
  expect(figureIn(rows.find((row) => row.startsWith(`| ${start}`)))).toBe(constant(...place.split(" ")));
});

test.each([
  "body.maxSize",
  "body.maxDepth",
  "limits.requestHeaders",
  "limits.requestHeaderCount",
  "limits.filterHeader",
  "limits.reference",
  "audit.bufferSize",
])("the row for %s states its default", (path) => {
  const [section, key] = path.split(".");
  const defaults = settingsSchema.shape[section].parse({});
  expect(figureIn(rows.find((row) => row.includes(`(\`${path}\`)`)))).toBe(defaults[key]);
});
