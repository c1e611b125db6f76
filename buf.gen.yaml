version: v2
clean: true
plugins:
  - local: protoc-gen-es
    out: src/server/grpc/gen
    opt: [target=ts, import_extension=js]
