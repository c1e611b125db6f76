apiVersion: gateway.networking.k8s.io/v1
kind: GRPCRoute
metadata:
  name: retriever
  namespace: sluice
spec:
  parentRefs:
    - name: sluice
  rules:
    - matches:
        - method: { service: retrieval.v1.Retriever }
      backendRefs:
        # Your Service.
        - { name: retriever, port: 50051 }
---
# Replaces the Gateway's policy with one that forwards no body: an open stream would wait forever for its Check.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: SecurityPolicy
metadata:
  name: retriever
  namespace: sluice
spec:
  targetRefs:
    - { group: gateway.networking.k8s.io, kind: GRPCRoute, name: retriever }
  extAuth:
    failOpen: false
    statusOnError: 503
    timeout: 10s
    grpc:
      backendRefs:
        - { name: sluice, port: 9191 }
