# The Envoy Gateway overlay, with permissions mirrored from OpenFGA.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - ../envoy-gateway

components:
  - ../../components/openfga
