# Sluice by itself, configured from mappings/.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

namespace: sluice

labels:
  - pairs: { app.kubernetes.io/name: sluice }

resources:
  - ../../mappings
  - namespace.yaml
  - deployment.yaml
  - service.yaml
  - disruption-budget.yaml
  - autoscaler.yaml
  - network-policy.yaml
