import type { MethodDefinition } from "@grpc/grpc-js";

export const AUTHORIZATION = "envoy.service.auth.v3.Authorization";

const asIs = (bytes: Buffer) => bytes;

/** grpc-js carries only bytes, because it would turn a failure to decode or encode into an RPC error. */
export const CHECK: MethodDefinition<Buffer, Buffer> = {
  path: `/${AUTHORIZATION}/Check`,
  requestStream: false,
  responseStream: false,
  requestSerialize: asIs,
  requestDeserialize: asIs,
  responseSerialize: asIs,
  responseDeserialize: asIs,
};
