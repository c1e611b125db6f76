apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: tickets
spec:
  parentRefs:
    - name: sluice
  rules:
    - matches:
        - path: { type: PathPrefix, value: /tickets }
      backendRefs:
        - { name: tickets, port: 8000 }
