import { setTimeout as sleep } from "node:timers/promises";
import { createRemoteJWKSet, customFetch, errors, type JWTVerifyGetKey } from "jose";
import { HEADERS } from "../lib/header-names.js";
import { isJsonObject, type JsonObject } from "../lib/json.js";
import { type Envelope, readEnvelope } from "./envelope.js";
import { failure, SluiceError } from "./error.js";

const MAX_RECORDS_PER_CALL = 10_000;
/** While a reload spreads, a replica may not have the rule that sealed a reference just yet. */
const STALE_RETRY_DELAYS_MS = [100, 400];
const KEYS_MAX_AGE_MS = 5 * 60_000;
/** An unknown key id fetches the keys again, but forged ones must not flood Sluice. */
const KEYS_COOLDOWN_MS = 1000;

/** Sluice's HTTP port. */
export class Api {
  constructor(
    private readonly url: string | undefined,
    private readonly timeoutMs: number,
    private readonly send: typeof fetch,
  ) {}

  keys(): JWTVerifyGetKey {
    const published = createRemoteJWKSet(new URL(this.at("/.well-known/jwks.json")), {
      cacheMaxAge: KEYS_MAX_AGE_MS,
      cooldownDuration: KEYS_COOLDOWN_MS,
      timeoutDuration: this.timeoutMs,
      [customFetch]: this.send,
    });
    return (header, token) =>
      published(header, token).catch((cause) => {
        if (cause instanceof errors.JWKSNoMatchingKey || cause instanceof errors.JWKSMultipleMatchingKeys) {
          throw cause;
        }
        throw failure("sluice_unavailable", "cannot fetch Sluice's public keys", { cause });
      });
  }

  async resolve(ref: string): Promise<Envelope> {
    return { ...resolved(await this.askByReference({ ref })), ref };
  }

  async recheck(ref: string, records: readonly object[]): Promise<boolean[]> {
    const verdicts: boolean[] = [];
    for (let start = 0; start < records.length; start += MAX_RECORDS_PER_CALL) {
      const batch = records.slice(start, start + MAX_RECORDS_PER_CALL);
      const { allowed } = await this.askByReference({ ref, records: batch });
      if (!Array.isArray(allowed) || allowed.length !== batch.length) {
        throw failure("sluice_unavailable", "Sluice did not answer for each record");
      }
      verdicts.push(...allowed.map((verdict) => verdict === true));
    }
    return verdicts;
  }

  async plan(question: object, credential: Readonly<Record<string, string>>): Promise<Envelope> {
    return resolved(await this.post("/v1/plan", question, credential));
  }

  private async askByReference(body: object): Promise<JsonObject> {
    for (const delay of STALE_RETRY_DELAYS_MS) {
      try {
        return await this.post("/v1/filter", body);
      } catch (error) {
        if (!(error instanceof SluiceError && error.reason === "reference_stale")) throw error;
      }
      await sleep(delay);
    }
    return this.post("/v1/filter", body);
  }

  private async post(path: string, body: object, headers = {}): Promise<JsonObject> {
    const { send } = this;
    const response = await send(this.at(path), {
      method: "POST",
      headers: { ...headers, "content-type": "application/json" },
      body: JSON.stringify(body, asJson),
      redirect: "error",
      signal: AbortSignal.timeout(this.timeoutMs),
    }).catch((cause) => {
      throw failure("sluice_unavailable", `cannot reach Sluice for ${path}`, { cause });
    });
    const reply: unknown = await response.json().catch(() => undefined);
    if (response.status === 200 && isJsonObject(reply)) return reply;

    const reason = response.headers.get(HEADERS.reason);
    if (reason && !response.ok) {
      throw new SluiceError(reason, response.status, `Sluice refused ${path}: ${reason}`);
    }
    throw failure("sluice_unavailable", `the answer to ${path} (${response.status}) is not one of Sluice's`);
  }

  private at(path: string): string {
    if (this.url === undefined) throw new TypeError(`give the url of Sluice's HTTP port: ${path} is needed`);
    return this.url.replace(/\/$/, "") + path;
  }
}

/** What drivers put in a retrieved record. Plain JSON would empty a `Map` or a `Set`, and with it a deny list. */
function asJson(_key: string, value: unknown): unknown {
  if (typeof value === "bigint") return Number(value);
  if (value instanceof Map) return Object.fromEntries(value);
  return value instanceof Set ? [...value] : value;
}

function resolved(reply: JsonObject): Envelope {
  const envelope = readEnvelope(reply);
  if (envelope.kind === "reference") {
    throw failure("filter_invalid", "Sluice answered with another reference");
  }
  return envelope;
}
