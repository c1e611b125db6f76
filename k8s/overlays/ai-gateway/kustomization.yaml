# Models behind Envoy AI Gateway, with a token budget for each principal.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - ../../gateway
  - route.yaml
  - budgets.yaml

# The policy stays at the Gateway. The route is chosen again once the model is known, and no second Check follows.
patches:
  - target: { kind: SecurityPolicy, name: sluice }
    patch: |
      # 32 MiB, within Sluice's own body.maxSize. A larger request gets 413.
      - { op: replace, path: /spec/extAuth/bodyToExtAuth/maxRequestBytes, value: 33554432 }
  - target: { kind: ClientTrafficPolicy, name: sluice }
    patch: |
      # The AI Gateway buffers each prompt too.
      - { op: add, path: /spec/connection, value: { bufferLimit: 50Mi } }
