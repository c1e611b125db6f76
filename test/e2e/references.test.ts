import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { CheckClient } from "../../src/server/grpc/client.js";
import { configuration, issuer, SIGNING, tuple } from "../support/policy.js";
import { configFiles, startSluice } from "../support/sluice.js";

const attributes = { tenant: { type: "string" } };
const settings = {
  signing: SIGNING,
  indexes: { chunks: { type: "document", dialect: "neutral", id: "doc_id", attributes } },
};
const search = (where) => ({
  tuples: [{ each: "auth.claims.groups", user: "${principal}", relation: "member", object: "group:${item}" }],
  filter: { index: "chunks", action: "viewer", where, recheck: true },
});
const tuples = ["user:anne viewer document:1", "group:eng#member viewer document:2"];
const parts = { settings, rules: [search("doc.tenant == auth.claims.tenant")], tuples };
const shared = configuration(parts);

let sealer;
let resolver;
let ref;
const resolve = async (body, replica = resolver) => {
  const response = await fetch(`${replica.http}/v1/filter`, { method: "POST", body: JSON.stringify(body) });
  return { status: response.status, ...(await response.json()) };
};
const rewrite = (name, content) => {
  writeFileSync(join(resolver.folder, name), content);
  return resolver.reload();
};

beforeAll(async () => {
  [sealer, resolver] = await Promise.all([startSluice(shared), startSluice(shared)]);
  const client = new CheckClient(sealer.grpc);
  const token = await issuer.mint({ sub: "anne", groups: ["eng"], tenant: "a" }, { expiresIn: 200 });
  const { headers } = await client.check({
    method: "GET",
    path: "/",
    headers: { authorization: `Bearer ${token}` },
  });
  client.close();
  ({ ref } = JSON.parse(headers["x-sluice-filter"]));
});
afterAll(() => Promise.all([sealer.stop(), resolver.stop()]));

const RECORDS = [
  { doc_id: "1", tenant: "a" },
  { doc_id: "2", tenant: "a" },
  { doc_id: "3", tenant: "a" },
  { doc_id: "1", tenant: "b" },
  {},
];

test("another replica resolves it, judges records by it, and audits that without the ref", async () => {
  expect(await resolve({ ref })).toMatchObject({
    status: 200,
    kind: "conditional",
    scope: expect.any(String),
  });
  expect((await resolve({ ref, records: RECORDS })).allowed).toEqual([true, true, false, false, false]);
  await expect
    .poll(() => resolver.audit())
    .toMatchObject([{ principal: "user:anne", rule: "m0/r0" }, { path: "/v1/filter" }]);
  expect(JSON.stringify([resolver.audit(), sealer.audit(), sealer.logs])).not.toContain(ref.slice(-20));
});

test("an altered, foreign or expired one is refused, as is a malformed call", async () => {
  const foreign = await startSluice(configuration(parts));
  expect(await resolve({ ref }, foreign)).toMatchObject({ status: 401, reason: "reference_invalid" });
  await foreign.stop();
  const altered = ref.slice(0, 40) + (ref[40] === "A" ? "B" : "A") + ref.slice(41);
  expect((await resolve({ ref: altered })).reason).toBe("reference_invalid");
  expect((await resolve({ ref, records: [1] })).status).toBe(400);
  expect((await resolve({ ref, records: Array(10_001).fill({}) })).status).toBe(413);

  // It ends with the caller's token, before its own five minutes are up.
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 201_000 });
  expect(await resolve({ ref }).finally(vi.useRealTimers)).toMatchObject({ reason: "reference_expired" });
});

test("it is planned on current tuples, and bound to its rule", async () => {
  await rewrite("tuples.jsonl", JSON.stringify(tuple(tuples[1])));
  expect((await resolve({ ref, records: RECORDS.slice(0, 2) })).allowed).toEqual([false, true]);
  await rewrite(
    "mapping-0.yaml",
    configFiles(configuration({ ...parts, rules: [search("doc.tenant == 'b'")] }))["mapping-0.yaml"],
  );
  expect(await resolve({ ref })).toMatchObject({ status: 503, reason: "reference_stale" });
});
