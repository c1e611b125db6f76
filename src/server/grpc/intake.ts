import type { ServerHttp2Stream } from "node:http2";
import { type ServerInterceptingCallInterface, status } from "@grpc/grpc-js";
import type { Decider } from "../../decision/decision.js";
import { Denial } from "../../lib/denial.js";
import type { Gate } from "../gate.js";
import { refuseCheck } from "./check.js";

/** A gRPC message starts with a compression flag and its length. */
const PREFIX_BYTES = 5;

export interface Intake {
  readonly decider: Decider;
  readonly gate: Gate;
  readonly maxMessageBytes: number;
}

/**
 * Judges a Check by its announced length, before grpc-js buffers it. Left alone, grpc-js would hold any number
 * of large messages at once, and answer an oversized one with an RPC error, which Envoy may let through.
 */
export function screenCheck(call: ServerInterceptingCallInterface, intake: Intake): void {
  // grpc-js shows the length to nobody, so this reads its private stream. Tests fail if that is ever gone.
  const { stream } = call as { stream?: ServerHttp2Stream };
  if (!stream) return;

  const onPrefix = (received: Buffer) => {
    if (received.length < PREFIX_BYTES) {
      stream.prependOnceListener("data", (more: Buffer) => onPrefix(Buffer.concat([received, more])));
      return;
    }
    const length = received.readUInt32BE(1);
    if (length <= received.length - PREFIX_BYTES) return;
    try {
      holdWhileReceiving(stream, length, intake);
    } catch (denial) {
      call.sendMessage(refuseCheck(intake.decider, denial), () => {});
      call.sendStatus({ code: status.OK, details: "OK" });
      stream.removeAllListeners("data");
    }
  };
  stream.prependOnceListener("data", onPrefix);
}

function holdWhileReceiving(stream: ServerHttp2Stream, length: number, intake: Intake): void {
  if (length > intake.maxMessageBytes) {
    throw new Denial("body_too_large", `the CheckRequest is larger than ${intake.maxMessageBytes} bytes`);
  }
  const { release } = intake.gate.enter(length);
  stream.prependOnceListener("end", release).once("close", release);
}
