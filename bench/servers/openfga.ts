import { deepEqual, equal } from "node:assert/strict";
import { BinaryReader } from "@bufbuild/protobuf/wire";
import { type Person, questionsFrom } from "../corpus/people.js";
import { cycle } from "../corpus/random.js";
import type { Lab } from "../lab.js";
import { Connection, grpcFrame, grpcHeaders, grpcMessage } from "../load/connection.js";
import { field } from "../load/protobuf.js";
import { onServerCore } from "../measure/cores.js";
import { type Side, side } from "../measure/cost.js";
import { average, mapValues, mean, ratio } from "../measure/stats.js";
import { micros, type Row } from "../report/row.js";
import { type Store, startStore } from "./openfga-store.js";

const CACHES = [
  ...["--check-query-cache-enabled", "--check-iterator-cache-enabled", "--check-cache-limit", "1000000"],
  ...["--list-objects-iterator-cache-enabled", "--shared-iterator-enabled"],
];

type Setting = "cachesOff" | "cachesOn";

/** A series of calls to one method, over gRPC: OpenFGA's HTTP port is a proxy in front of that. */
type Calls = (store: Store) => () => { method: string; fields: Buffer[]; verify(reply: Buffer): void };

export function checks(people: readonly Person[], size: number): Calls {
  return ({ storeId, modelId }) => {
    const next = questionsFrom(people, size);
    return () => {
      const { asker, document, isAllowed } = next();
      const key = field(2, field(1, asker.user), field(2, "viewer"), field(3, document));
      return {
        method: "Check",
        fields: [field(1, storeId), key, field(4, modelId)],
        verify: (reply) => equal(isTrue(reply), isAllowed, `OpenFGA, on ${asker.user} and ${document}`),
      };
    };
  };
}

export function listings(people: readonly Person[]): Calls {
  return ({ storeId, modelId }) => {
    let turn = 0;
    return () => {
      const { user, visible } = cycle(people, turn++);
      return {
        method: "ListObjects",
        fields: [storeId, modelId, "document", "viewer", user].map((text, i) => field(i + 1, text)),
        verify: (reply) => deepEqual(stringsOf(reply).sort(), [...visible].sort()),
      };
    };
  };
}

const leftOut: Side = async () => Number.NaN;

/** OpenFGA with its caches off and on, each asked `count` times a round. */
export async function openFgaSides(lab: Lab, calls: Calls, count: number): Promise<Record<Setting, Side>> {
  if (!lab.openfga) return { cachesOff: leftOut, cachesOn: leftOut };
  const { store, servers } = await lab.shared("OpenFGA", (whole) =>
    onServerCore(async () => {
      const store = await startStore(whole, lab.tuples);
      return { store, servers: { cachesOff: store.server, cachesOn: await store.serve(CACHES) } };
    }),
  );
  return mapValues(servers, (server) => {
    const connection = new Connection(server.grpc);
    const next = calls(store);
    function prepare() {
      const { method, fields, verify } = next();
      const headers = grpcHeaders(`/openfga.v1.OpenFGAService/${method}`);
      const bytes = grpcFrame(Buffer.concat(fields));
      return () => connection.send(headers, bytes).then((reply) => () => verify(grpcMessage(reply)));
    }
    return side(server, prepare, { calls: Math.ceil(count) });
  });
}

/** Against whichever setting was cheaper. */
export function cheaperRow(work: string, atLeast: number, cost: Record<Setting | "sluice", number[]>): Row {
  const { sluice, cachesOff, cachesOn } = cost;
  if (cachesOff.some(Number.isNaN))
    return { work, ...average(sluice), unit: " µs", behind: "OpenFGA was left out" };
  return {
    work,
    ...ratio(mean(cachesOn) < mean(cachesOff) ? cachesOn : cachesOff, sluice),
    unit: "× cheaper",
    target: { atLeast },
    behind: `Sluice ${micros(sluice)}; OpenFGA and PostgreSQL ${micros(cachesOff)}, or ${micros(cachesOn)} with caches`,
  };
}

/** Field 1 of a CheckResponse, which is left out when false. */
function isTrue(reply: Buffer): boolean {
  return reply[0] === 8 && reply[1] === 1;
}

/** A ListObjectsResponse has only the one repeated field. */
function stringsOf(reply: Buffer): string[] {
  const reader = new BinaryReader(reply);
  const strings: string[] = [];
  while (reader.pos < reader.len) {
    reader.tag();
    strings.push(reader.string());
  }
  return strings;
}
