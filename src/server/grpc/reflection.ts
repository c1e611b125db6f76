import { type DescFile, toBinary } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import type { Server } from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { ReflectionService } from "@grpc/reflection";
import { protoPath as healthProto } from "grpc-health-check";
import { Authorization } from "./gen/envoy/service/auth/v3/external_auth_pb.js";

/** Describes the services from the generated code, so that no .proto file of ours is read at run time. */
export function addReflection(server: Server): void {
  const authorization = {
    format: "Protocol Buffer 3 DescriptorProto",
    type: {},
    fileDescriptorProtos: withImports(Authorization.file).map(({ proto }) =>
      Buffer.from(toBinary(FileDescriptorProtoSchema, proto)),
    ),
  } as const;
  new ReflectionService({ authorization, ...loadSync(healthProto) }).addToServer(server);
}

function withImports(file: DescFile): DescFile[] {
  return [file, ...file.dependencies.flatMap(withImports)];
}
