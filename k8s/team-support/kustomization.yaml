# What a team keeps in its own repository, and applies by itself.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

namespace: sluice

resources:
  - route.yaml

configMapGenerator:
  - name: sluice-support
    options: { disableNameSuffixHash: true }
    files: [tickets.yaml]
