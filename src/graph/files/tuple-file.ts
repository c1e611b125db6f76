import { extname } from "node:path";
import type { Files } from "../../lib/files.js";
import { Problem } from "../../lib/problem.js";
import { CsvParser } from "./csv-tuples.js";
import { JsonArrayParser, JsonLinesParser } from "./json-tuples.js";
import { textChunks } from "./text-chunks.js";
import { type Accept, emptyFile, type TupleParser } from "./tuple-value.js";
import { YamlListParser } from "./yaml-tuples.js";

const PARSERS = new Map<string, new (file: string, accept: Accept) => TupleParser>([
  [".yaml", YamlListParser],
  [".yml", YamlListParser],
  [".json", JsonArrayParser],
  [".jsonl", JsonLinesParser],
  [".ndjson", JsonLinesParser],
  [".csv", CsvParser],
  [".tsv", CsvParser],
]);

/** Streams a file's tuples to `accept`, giving way to other work as it goes. */
export async function readTuples(path: string, files: Files, accept: Accept): Promise<void> {
  const file = files.label(path);
  const Parser = PARSERS.get(extname(path).toLowerCase());
  if (!Parser) {
    throw new Problem(`${file} is not a kind of file that holds tuples`, {
      hint: `its name must end in one of ${[...PARSERS.keys()].join(", ")}`,
    });
  }
  const parser = new Parser(file, accept);
  let isBlank = true;
  for await (const chunk of textChunks(files.locate(path), file)) {
    isBlank &&= chunk.trim() === "";
    await parser.push(chunk);
  }
  if (isBlank) throw emptyFile(file, Parser === CsvParser ? "keep its header row" : undefined);
  await parser.end();
}
