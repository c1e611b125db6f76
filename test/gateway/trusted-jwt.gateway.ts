import { describe, expect, test } from "vitest";
import { find } from "../k8s/cluster.js";
import { createIssuer } from "../support/tokens.js";
import { deploy, issuer } from "./deploy.js";

// Only carl has been given the roadmap.
const ROADMAP = "/documents/roadmap";
const FORGED = { "x-jwt-sub": "carl", "x-jwt-scope": "search" };

function useTestKeys(objects) {
  const [provider] = find(objects, "SecurityPolicy").spec.jwt.providers;
  provider.remoteJWKS = undefined;
  provider.localJWKS = { type: "Inline", inline: JSON.stringify(issuer.jwks) };
}

const stopStripping = (objects) =>
  find(objects, "ClientTrafficPolicy").spec.headers.earlyRequestHeaders.removeOnMatch.pop();

describe.each([
  ["as shipped", [useTestKeys]],
  ["on filterOrder alone", [useTestKeys, stopStripping]],
])("the trusted-jwt overlay, %s", (_, edits) => {
  const site = deploy("trusted-jwt", { edit: (objects) => edits.map((edit) => edit(objects)) });

  test("decides on the claims that the Gateway verified", async () => {
    const { seen } = await site.send("/search", { as: { sub: "carl", scope: "read search" }, json: {} });
    expect(seen["x-sluice-principal"]).toBe("user:carl");
    expect(seen["x-sluice-filter"]).toContain("'roadmap'");
    expect(await site.send(ROADMAP, { as: { sub: "carl" } })).toMatchObject({ status: 200 });
  });

  test("refuses forged claim headers without a valid token", async () => {
    const authorization = `Bearer ${await createIssuer().mint({ sub: "carl" })}`;
    for (const headers of [FORGED, { ...FORGED, authorization }]) {
      expect(await site.send(ROADMAP, { headers })).toMatchObject({ status: 401, seen: undefined });
    }
  });

  test("ignores them beside a valid token", async () => {
    const reply = await site.send(ROADMAP, { as: { sub: "dora" }, headers: FORGED });
    expect(reply).toMatchObject({ status: 403, reason: "not_permitted" });
  });

  test("ignores them for claims that the token lacks", async () => {
    const noScope = await site.send("/search", { as: { sub: "dora" }, json: {}, headers: FORGED });
    expect(noScope).toMatchObject({ status: 403, reason: "insufficient_scope" });
    expect(await site.send(ROADMAP, { as: {}, headers: FORGED })).toMatchObject({ status: 401 });
  });

  test("refuses them on the forward-auth port", async () => {
    const reply = await fetch(`${site.replicas[0].http}/v1/ext-authz${ROADMAP}`, { headers: FORGED });
    expect([reply.status, reply.headers.get("x-sluice-reason")]).toEqual([403, "unverified_claims"]);
  });
});

describe("the trusted-jwt overlay without its filterOrder", () => {
  const site = deploy("trusted-jwt", {
    edit(objects) {
      useTestKeys(objects);
      find(objects, "EnvoyProxy").spec.filterOrder = undefined;
    },
  });

  test("denies everyone", async () => {
    const reply = await site.send(ROADMAP, { as: { sub: "carl" }, headers: FORGED });
    expect(reply).toMatchObject({ status: 401, reason: "missing_credentials" });
  });
});
