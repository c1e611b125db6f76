# Sluice, and a Gateway that asks it about every request. The overlays add routes.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

# Each manifest names its own namespace, because `namespace:` here would give the GatewayClass one too.
resources:
  - ../base
  - gateway.yaml
  - security-policy.yaml
  - client-traffic-policy.yaml
