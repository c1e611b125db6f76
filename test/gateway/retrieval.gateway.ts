import { setTimeout as sleep } from "node:timers/promises";
import * as grpc from "@grpc/grpc-js";
import { createRemoteJWKSet, jwtVerify } from "jose";
import { describe, expect, onTestFinished, test } from "vitest";
import { deploy, issuer } from "./deploy.js";

const ANNE = { sub: "anne", scope: "search", groups: ["engineering"] };
const QUERY = { query: "plans" };

describe("the envoy-gateway overlay", () => {
  const site = deploy("envoy-gateway", { replicas: 2 });

  test("allows a search, with the caller's filter in place of a forged one", async () => {
    const headers = { "x-sluice-filter": '{"kind":"all"}', "x-sluice-context": "forged" };
    const { status, seen } = await site.send("/search", { as: ANNE, json: QUERY, headers });
    const { kind, dialect, filter } = JSON.parse(seen["x-sluice-filter"]);

    expect([status, kind, dialect]).toEqual([200, "conditional", "lancedb"]);
    expect(filter.match(/'\w+'/g).sort()).toEqual(["'engineering'", "'handbook'", "'runbooks'"]);
    expect(seen["x-sluice-principal"]).toBe("user:anne");
    expect(seen).not.toHaveProperty("x-sluice-context");
  });

  test("answers 401 without a token", async () => {
    const reply = await site.send("/search", { json: QUERY });
    expect(reply).toMatchObject({ status: 401, reason: "missing_credentials", seen: undefined });
    expect(reply.headers.get("www-authenticate")).toMatch(/^Bearer/);
  });

  test("answers 403 for another group's document", async () => {
    expect(await site.send("/documents/roadmap", { as: ANNE })).toMatchObject({ status: 200 });
    expect(await site.send("/documents/salaries", { as: ANNE })).toMatchObject({
      status: 403,
      reason: "not_permitted",
      seen: undefined,
    });
  });

  test("loses no request to a rolling restart, even one too large to retry", async () => {
    await healthyReplicas(site).toBe(2);
    await healthChecksAreFrequent(site);
    const statuses = new Set();
    let restarting = true;
    const load = (async () => {
      for (let sent = 0; restarting && sent < 5000; sent++) {
        statuses.add((await site.send("/search", { as: ANNE, json: { query: "x".repeat(100_000) } })).status);
        await sleep(20);
      }
    })();

    for (const [i, old] of site.replicas.entries()) {
      const exit = old.stop();
      await healthyReplicas(site).toBe(1);
      expect(await exit).toBe(0);
      site.replicas[i] = await site.startReplica(i);
      await healthyReplicas(site).toBe(2);
    }
    restarting = false;
    await load;
    expect([...statuses]).toEqual([200]);
  });

  test("answers 503 when Sluice is down", async () => {
    await Promise.all(site.replicas.map((replica) => replica.stop("SIGINT")));
    expect(await site.send("/search", { as: ANNE, json: QUERY })).toMatchObject({
      status: 503,
      seen: undefined,
    });
  });
});

async function sluiceStat({ gateway }, name) {
  const stats = await (await fetch(`${gateway.adminUrl}/stats?filter=extauth.*\\.${name}$`)).text();
  return Number(stats.split(": ")[1]);
}

function healthyReplicas(site) {
  return expect.poll(() => sluiceStat(site, "membership_healthy"), { timeout: 30_000 });
}

/** Envoy checks a cluster that has had no traffic once a minute, and Envoy Gateway has no setting for that. */
function healthChecksAreFrequent(site) {
  return expect.poll(() => sluiceStat(site, "health_check.attempt"), { timeout: 90_000 }).toBeGreaterThan(8);
}

describe("the signing overlay", () => {
  const site = deploy("signing");

  test("hands the upstream a context that the published keys verify", async () => {
    const { seen } = await site.send("/search", { as: ANNE, json: QUERY });
    const keys = createRemoteJWKSet(new URL("/.well-known/jwks.json", site.replicas[0].http));
    expect((await jwtVerify(seen["x-sluice-context"], keys)).payload.sub).toBe("user:anne");
  });
});

describe("the team overlay", () => {
  const site = deploy("team");

  test("decides the team's route by the team's mapping", async () => {
    expect(await site.send("/tickets/1", { as: { sub: "anne", scope: "tickets" } })).toMatchObject({
      status: 200,
    });
    expect(await site.send("/tickets/1", { as: ANNE })).toMatchObject({ status: 403 });
  });
});

describe("the grpc overlay", () => {
  const [encode, decode] = [(value) => Buffer.from(JSON.stringify(value)), (bytes) => JSON.parse(bytes)];
  const path = "/retrieval.v1.Retriever/Search";

  /** Answers each message with its call's metadata. */
  async function upstream() {
    const server = new grpc.Server();
    const search = (call) =>
      call.on("data", () => call.write(call.metadata.getMap())).on("end", () => call.end());
    server.register(path, search, encode, decode, "bidi");
    const port = await new Promise((resolve) =>
      server.bindAsync("127.0.0.1:0", grpc.ServerCredentials.createInsecure(), (_, bound) => resolve(bound)),
    );
    return { port, stop: () => server.forceShutdown() };
  }
  const site = deploy("grpc", { upstream });

  /** The first reply on a stream that stays open. */
  async function search(claims) {
    const address = `127.0.0.1:${new URL(site.gateway.url).port || 80}`;
    const client = new grpc.Client(address, grpc.credentials.createInsecure(), {
      "grpc.enable_http_proxy": 0,
    });
    const metadata = new grpc.Metadata();
    if (claims) metadata.set("authorization", `Bearer ${await issuer.mint(claims)}`);
    const call = client.makeBidiStreamRequest(path, encode, decode, metadata);
    onTestFinished(() => {
      call.end();
      client.close();
    });
    call.write(QUERY);
    return new Promise((resolve, reject) => call.on("data", resolve).on("error", reject));
  }

  test("lets an open stream through with its filter", async () => {
    expect((await search(ANNE))["x-sluice-filter"]).toContain("'runbooks'");
  });

  test("denies with gRPC's codes", async () => {
    await expect(search()).rejects.toMatchObject({ code: grpc.status.UNAUTHENTICATED });
    await expect(search({ sub: "anne" })).rejects.toMatchObject({ code: grpc.status.PERMISSION_DENIED });
  });
});
