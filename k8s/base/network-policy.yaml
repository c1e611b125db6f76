# Egress is left open: only you know where your identity provider and lookups are.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: sluice
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: sluice }
  policyTypes: [Ingress]
  ingress:
    # Sluice believes what a Check says about the caller's address and certificate, so only Envoy may send one.
    # Its health check goes to the admin port.
    - ports: [{ port: grpc }, { port: admin }]
      from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: envoy-gateway-system }
          podSelector:
            matchLabels: { app.kubernetes.io/name: envoy, app.kubernetes.io/managed-by: envoy-gateway }
    # Upstreams fetch signing keys, resolve references and call the decision API here.
    - ports: [{ port: http }]
      from:
        - podSelector: {}
        - namespaceSelector:
            matchLabels: { sluice-client: "true" }
