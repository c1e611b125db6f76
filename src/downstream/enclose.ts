import { failure } from "./error.js";

export type TextDialect = "azure" | "lancedb" | "milvus" | "postgres";

/** What may start a comment, a statement or a kind of string in some store, when it stands outside quotes. */
const UNSAFE = String.raw`['"\x60\\;$#]|--|//|/\*|\*/`;

function lexer(...opaque: RegExp[]): RegExp {
  const sources = opaque.map((pattern) => pattern.source).join("|");
  return new RegExp(String.raw`${sources}|(?<bracket>[()[\]{}])|(?<unsafe>${UNSAFE})`, "g");
}

// Each store's strings, names and placeholders. Where their end hangs on a version or a setting (a backslash
// before the closing quote, a letter before the opening one), they do not match, and the quote is unsafe.
const LEXERS: Record<TextDialect, RegExp> = {
  azure: lexer(/'[^']*'/),
  lancedb: lexer(/(?<![\w&])'[^']*(?<!\\)'/, /(?<![\w&])"[^"]*(?<!\\)"/, /`[^`]*(?<!\\)`/),
  milvus: lexer(
    /(?<!\w)'[^'\\\r\n]*(?:\\.[^'\\\r\n]*)*'/,
    /(?<!\w)"[^"\\\r\n]*(?:\\.[^"\\\r\n]*)*"/,
    /\$meta/,
  ),
  postgres: lexer(/'[^']*(?<!\\)'/, /"[^"]*"/, /(?<![\w\u0080-\uffff])\$\d+(?!\w)/, /#/),
};

const CLOSERS: Readonly<Record<string, string>> = { "(": ")", "[": "]", "{": "}" };

/** Puts an application's text filter in parentheses, after making sure that it cannot get out of them. */
export function enclose(text: string, dialect: TextDialect): string {
  if (text.includes("\0")) throw escapes("a NUL character");
  const awaited: string[] = [];
  for (const { groups: { bracket, unsafe } = {}, index } of text.matchAll(LEXERS[dialect])) {
    if (unsafe) throw escapes(`a comment, an unclear quote or a stray ${unsafe} at offset ${index}`);
    if (!bracket) continue;
    const closer = CLOSERS[bracket];
    if (closer) awaited.push(closer);
    else if (awaited.pop() !== bracket) throw escapes(`an unmatched ${bracket} at offset ${index}`);
  }
  if (awaited.length > 0) throw escapes(`no closing ${awaited.pop()}`);
  return `(${text})`;
}

function escapes(what: string): Error {
  return failure("own_filter_invalid", `the application's filter has ${what}`);
}
