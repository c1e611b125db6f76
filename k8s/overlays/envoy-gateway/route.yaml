apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: knowledge-base
  namespace: sluice
spec:
  parentRefs:
    - name: sluice
  rules:
    - matches:
        - path: { type: Exact, value: /search }
        - path: { type: PathPrefix, value: /documents }
        - path: { type: Exact, value: /healthz }
      backendRefs:
        # Your Service.
        - { name: knowledge-base, port: 8000 }
