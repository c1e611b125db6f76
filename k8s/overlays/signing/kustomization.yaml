# The Envoy Gateway overlay, with a signed context for the upstream.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - ../envoy-gateway

components:
  - ../../components/signing
