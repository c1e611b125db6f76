import { type Answer, prepareCheck, readAnswer } from "../load/check.js";
import { Connection } from "../load/connection.js";
import type { Exchange } from "../load/drive.js";
import type { Case, Workload } from "../load/workloads.js";
import type { Metered } from "../measure/cost.js";

/** A server of Envoy's Check call: Sluice or the floor. */
export interface Authorizer extends Metered {
  readonly address: string;
  /** Begins the workload, and gives its calls one by one. */
  ask(workload: Workload): () => Exchange;
}

export function asking(address: string, verify: (answer: Answer, asked: Case) => void): Authorizer["ask"] {
  let connection: Connection | undefined;
  return (workload) => {
    const next = workload();
    return () => {
      const asked = next();
      connection ??= new Connection(address);
      const send = prepareCheck(connection, asked);
      return () => send().then((reply) => () => verify(readAnswer(reply), asked));
    };
  };
}
