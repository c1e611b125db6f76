# MCP servers behind Envoy AI Gateway.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - ../../gateway
  - route.yaml

# The Gateway's health checks and retries.
replacements:
  - source: { kind: SecurityPolicy, name: sluice, fieldPath: spec.extAuth.grpc.backendSettings }
    targets:
      - select: { kind: MCPRoute }
        fieldPaths: [spec.securityPolicy.extAuth.grpc.backendSettings]
        options: { create: true }
