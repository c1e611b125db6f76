# A gRPC retrieval service behind Envoy Gateway.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - ../../gateway
  - route.yaml

configMapGenerator:
  - name: sluice-config
    namespace: sluice
    behavior: merge
    files: [retriever.yaml]

# The Gateway's health checks and retries.
replacements:
  - source: { kind: SecurityPolicy, name: sluice, fieldPath: spec.extAuth.grpc.backendSettings }
    targets:
      - select: { kind: SecurityPolicy, name: retriever }
        fieldPaths: [spec.extAuth.grpc.backendSettings]
        options: { create: true }
