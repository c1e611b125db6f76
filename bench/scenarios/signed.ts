import { deepEqual, ok } from "node:assert/strict";
import { createPublicKey, verify } from "node:crypto";
import type { Lab } from "../lab.js";
import type { Answer } from "../load/check.js";
import { reads } from "../load/workloads.js";
import { costs } from "../measure/cost.js";
import { contest, floorRow, startPair } from "../measure/pair.js";
import type { Row } from "../report/row.js";
import { signingKey } from "../servers/configuration.js";

const KEY = { key: createPublicKey(signingKey.privateKey), dsaEncoding: "ieee-p1363" } as const;

/** A context names its resource, and the resources differ, so nearly every allow takes a new signature. */
export async function* signed(lab: Lab): AsyncGenerator<Row> {
  const workload = reads(await lab.callers(), lab.tuples, assertContext);
  const { sides, latencyRow } = contest(lab, await startPair(lab, { signs: true }), workload);
  yield floorRow("A decision with a signed context", await costs(lab.rounds, sides), 1.5);
  yield await latencyRow("p99 with a signed context");
}

function assertContext({ headers }: Answer, user: string, document: string): void {
  const [header, payload = "", signature = ""] = headers.get("x-sluice-context")?.split(".") ?? [];
  const signedPart = Buffer.from(`${header}.${payload}`);
  ok(
    verify("sha256", signedPart, KEY, Buffer.from(signature, "base64url")),
    "the context's signature is wrong",
  );
  const { sub, resource } = JSON.parse(Buffer.from(payload, "base64url").toString());
  deepEqual([sub, resource], [user, document]);
}
