import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { text } from "node:stream/consumers";

/** Each takes the call and the response. Left alone, a response is never sent. */
export const FAULTS = {
  silence: () => {},
  reset: (_call, response) => response.socket.resetAndDestroy(),
  reply:
    (status, body = "", headers = {}) =>
    (_call, response) =>
      response.writeHead(status, { "content-type": "application/json", ...headers }).end(body),
  /** The real reply, with its body changed. */
  edit: (change) => async (call, response) => {
    const { status, headers, body } = await call.forward();
    response.writeHead(status, headers).end(await change(body, call));
  },
  /** The start of the real reply, and then a closed connection. */
  cut: (keep) => async (call, response) => {
    const { status, headers, body } = await call.forward();
    response.writeHead(status, headers).write(keep(body), () => response.destroy());
  },
  none: (call, response) => FAULTS.edit((body) => body)(call, response),
};

/**
 * A loopback HTTP proxy in front of a real server, which notes every call and injects faults on demand.
 *
 * @param tls `{cert, key}`, to serve HTTPS.
 * @example proxy.inject(FAULTS.reply(500), /\/check$/)
 */
export async function startFaultProxy(target, tls) {
  const calls = [];
  let injected = { fault: FAULTS.none, pattern: /./ };

  async function handle(request, response) {
    const { method, url, headers } = request;
    const [path] = url.split("?");
    const call = {
      method,
      url,
      path,
      headers,
      body: await text(request),
      forward: () => forward(target, call),
    };
    calls.push(call);
    await (injected.pattern.test(path) ? injected.fault : FAULTS.none)(call, response);
  }

  const server = tls ? createTlsServer(tls) : createServer();
  server.on("request", (request, response) => handle(request, response).catch(() => response.destroy()));
  await once(server.listen(0, "127.0.0.1"), "listening");

  return {
    url: `${tls ? "https" : "http"}://127.0.0.1:${server.address().port}`,
    /** The calls so far whose path matches. */
    calls: (pattern = /./) => calls.filter(({ path }) => pattern.test(path)),
    /** Replaces the fault in force. It applies to the paths that match. */
    inject(fault, pattern = /./) {
      injected = { fault, pattern };
    },
    heal() {
      injected = { fault: FAULTS.none, pattern: /./ };
    },
    async stop() {
      server.close().closeAllConnections();
      await once(server, "close");
    },
  };
}

async function forward(target, { method, url, headers: { authorization }, body }) {
  const reply = await fetch(target + url, {
    method,
    headers: authorization ? { authorization } : {},
    body: body || undefined,
  });
  const headers = Object.fromEntries([...reply.headers].filter(([name]) => name !== "content-length"));
  return { status: reply.status, headers, body: await reply.text() };
}
