import { once } from "node:events";
import { createServer } from "node:http";
import { afterAll, beforeAll } from "vitest";
import { find, mountVolumes, podOf, render } from "../k8s/cluster.js";
import { assertIsolated, startEnvoyGateway } from "../peers/envoy-gateway.js";
import { spawnSluice } from "../support/sluice.js";
import { createIssuer } from "../support/tokens.js";

const GROUP = "gateway.envoyproxy.io";
const POD_ADDRESSES = ["127.0.0.2", "127.0.0.3"];

export const issuer = createIssuer();

/**
 * Runs an overlay for the suite that calls this: Envoy Gateway on its Gateway, routes and policies, and Sluice on
 * its ConfigMaps. The Services become Backends on loopback, and `issuer`'s key replaces the placeholder.
 *
 * @param options.edit Changes the rendered objects in place.
 * @param options.upstream Starts what stands for the user's Services. By default it echoes each request's headers.
 */
export function deploy(overlay, { edit, upstream: startUpstream = startEcho, replicas = 1 } = {}) {
  const site = { replicas: [], send: (path, options) => send(site.gateway.url + path, options) };

  beforeAll(async () => {
    assertIsolated();
    const objects = await render(`overlays/${overlay}`);
    find(objects, "ConfigMap", "sluice-config").data["jwks.json"] = JSON.stringify(issuer.jwks);
    edit?.(objects);
    const folders = mountVolumes(objects);
    site.objects = objects;
    site.upstream = await startUpstream();
    const pods = POD_ADDRESSES.slice(0, replicas);
    site.startReplica = (i) => startPod(objects, folders, pods[i]);
    site.replicas = await Promise.all(pods.map((_, i) => site.startReplica(i)));
    const { port } = find(objects, "Service").spec.ports.find(({ name }) => name === "grpc");
    site.gateway = await startEnvoyGateway(
      standalone(objects, {
        sluice: pods.map((address) => ({ address, port })),
        upstream: [{ address: "127.0.0.1", port: site.upstream.port }],
      }),
    );
  });

  afterAll(async () => {
    await site.gateway?.stop();
    await Promise.all(site.replicas.map((replica) => replica.stop("SIGINT")));
    site.upstream?.stop();
  });
  return site;
}

/** Sluice with the Deployment's own flags, and so on its ports. */
function startPod(objects, folders, address) {
  const flags = podOf(objects).container.args.filter((arg) => /^--(?!config=)/.test(arg));
  return spawnSluice(folders, { args: flags.map((flag) => flag.replace("0.0.0.0", address)) });
}

function standalone(objects, endpoints) {
  const toBackend = ({ name }) => ({
    group: GROUP,
    kind: "Backend",
    name: name in endpoints ? name : "upstream",
  });
  const kept = objects.filter(
    ({ apiVersion, kind }) => apiVersion.startsWith("gateway.") && kind !== "Backend",
  );
  const backends = Object.entries(endpoints).map(([name, list]) => ({
    apiVersion: `${GROUP}/v1alpha1`,
    kind: "Backend",
    metadata: { name, namespace: "sluice" },
    spec: { endpoints: list.map((ip) => ({ ip })) },
  }));
  const rewired = JSON.parse(JSON.stringify(kept), (key, value) =>
    key === "backendRefs" ? value.map(toBackend) : value,
  );
  return [...rewired, ...backends];
}

/** The HTTPRoute that the AI Gateway's controller would make for one of its routes. That controller is not run. */
export function generatedRoute({ metadata, spec }, path) {
  const rule = {
    matches: [{ path: { type: "PathPrefix", value: path } }],
    backendRefs: [{ name: "upstream" }],
  };
  return {
    apiVersion: "gateway.networking.k8s.io/v1",
    kind: "HTTPRoute",
    metadata,
    spec: { parentRefs: spec.parentRefs, rules: [rule] },
  };
}

async function startEcho() {
  const server = createServer((request, response) => {
    request.resume().on("end", () => response.end(JSON.stringify({ seen: request.headers })));
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  return { port: server.address().port, stop: () => server.close().closeAllConnections() };
}

/** `as` is the caller's claims. In the reply, `seen` holds the headers that reached the upstream. */
async function send(url, { as, json, headers, ...init } = {}) {
  const response = await fetch(url, {
    ...(json && { method: "POST", body: JSON.stringify(json) }),
    headers: {
      ...(as && { authorization: `Bearer ${await issuer.mint(as)}` }),
      ...(json && { "content-type": "application/json" }),
      ...headers,
    },
    ...init,
  });
  const text = await response.text();
  const body = text.startsWith("{") ? JSON.parse(text) : {};
  const reason = response.headers.get("x-sluice-reason");
  return { status: response.status, headers: response.headers, reason, body, seen: body.seen };
}
