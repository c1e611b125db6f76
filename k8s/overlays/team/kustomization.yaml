# The Envoy Gateway overlay, with a second folder of mappings that a team owns.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - ../envoy-gateway
  - ../../team-support

components:
  - ../../components/team
