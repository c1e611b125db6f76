import { isUtf8 } from "node:buffer";
import { z } from "zod";
import { Denial } from "../lib/denial.js";
import type { PlainRequest } from "../lib/request.js";
import { sizeSchema } from "../lib/units.js";
import { compressionOf, decompress, unsupported, wholeBody } from "./body-bytes.js";
import { type Field, type FieldMap, fieldMap, urlencodedFields } from "./form-fields.js";
import { type BodyValue, readJson } from "./json-value.js";
import { isUtf8Name, isUtf8Type, type MediaType, parseMediaType } from "./media-type.js";
import { multipartFields } from "./multipart.js";

const URLENCODED = "application/x-www-form-urlencoded";
const MULTIPART = "multipart/form-data";
const BYTE_ORDER_MARK = Buffer.from("\ufeff");

export const bodySchema = z
  .strictObject({
    maxSize: sizeSchema
      // A prompt of 32 MiB, with room for the request around it.
      .prefault("33MiB")
      .describe("The largest body that a rule may read, before and after decompression."),
    maxDepth: z.int().min(1).max(1000).default(128).describe("How deeply a JSON body may nest."),
    proxyLimit: sizeSchema
      .optional()
      .describe(
        "Envoy's max_request_bytes, if it runs with allow_partial_message. A body of exactly this size counts as cut.",
      ),
  })
  .describe("Limits on the request bodies that rules read.");

type BodySettings = z.infer<typeof bodySchema>;

/** A request's body in each form that a rule can read. Nothing is looked at until one does. */
export class Body {
  #contentType: MediaType | undefined;
  #utf8: Buffer | undefined;
  #text: string | undefined;
  #json: BodyValue | undefined;
  #form: FieldMap | undefined;
  #failures: Map<string, unknown> | undefined;

  constructor(
    private readonly request: PlainRequest,
    private readonly settings: BodySettings,
  ) {}

  get text(): string {
    this.#text ??= this.utf8.toString();
    return this.#text;
  }

  get json(): BodyValue {
    this.#json ??= this.failingOnce("json", () => this.readJson());
    return this.#json;
  }

  get form(): FieldMap {
    this.#form ??= this.failingOnce("form", () => this.readForm());
    return this.#form;
  }

  get isMultipart(): boolean {
    return this.contentType.type === MULTIPART;
  }

  /** Many expressions may ask for a body that cannot be read, and finding that out can be costly. */
  private failingOnce<T>(form: "json" | "form" | "utf8", read: () => T): T {
    if (this.#failures?.has(form)) throw this.#failures.get(form);
    try {
      return read();
    } catch (thrown) {
      this.#failures ??= new Map();
      this.#failures.set(form, thrown);
      throw thrown;
    }
  }

  /** Like gateways, reads JSON whatever its Content-Type, unless an upstream could find a form in it. */
  private readJson(): BodyValue {
    const bytes = this.utf8;
    const { type } = this.contentType;
    if (type.startsWith("multipart/")) throw new Denial("body_malformed", "the body is multipart, not JSON");
    const start = BYTE_ORDER_MARK.every((byte, index) => bytes[index] === byte) ? BYTE_ORDER_MARK.length : 0;
    const json = readJson(bytes.subarray(start), this.settings.maxDepth);
    if (type === URLENCODED && bytes.includes("&")) {
      throw new Denial(
        "body_ambiguous",
        "the body reads both as JSON and as the form that its Content-Type names",
      );
    }
    return json;
  }

  private readForm(): FieldMap {
    const form = fieldMap(
      this.readFields(),
      (why) => new Denial("body_ambiguous", `a form field that the rule reads ${why}`),
    );
    if (!isUtf8Name(form.get("_charset_") || "utf-8")) throw unsupported("the form's charset is not UTF-8");
    return form;
  }

  private readFields(): Field[] {
    const bytes = wholeBody(this.request, this.settings);
    // An upstream that does not decompress would find whatever fields the compressed bytes spell.
    if (compressionOf(this.request)) throw unsupported("a form must not be compressed");
    this.requireUtf8Charset();
    if (this.isMultipart) return multipartFields(bytes, this.contentType);
    if (this.contentType.type === URLENCODED) return urlencodedFields(this.text);
    throw new Denial("body_malformed", "the rule reads a form, and the Content-Type names none");
  }

  private get utf8(): Buffer {
    this.#utf8 ??= this.failingOnce("utf8", () => this.readUtf8());
    return this.#utf8;
  }

  private readUtf8(): Buffer {
    const sent = wholeBody(this.request, this.settings);
    const compression = compressionOf(this.request);
    const bytes = compression ? decompress(sent, compression, this.settings.maxSize) : sent;
    this.requireUtf8Charset();
    if (!isUtf8(bytes)) throw new Denial("body_malformed", "the body is not UTF-8 text");
    return bytes;
  }

  private requireUtf8Charset(): void {
    if (!isUtf8Type(this.contentType)) throw unsupported("the body's charset is not UTF-8");
  }

  private get contentType(): MediaType {
    this.#contentType ??= parseMediaType(this.request.headers.get("content-type") ?? "");
    if (this.#contentType) return this.#contentType;
    throw new Denial("body_ambiguous", "the Content-Type is malformed or given twice");
  }
}
