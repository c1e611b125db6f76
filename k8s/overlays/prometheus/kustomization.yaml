# The Envoy Gateway overlay, with scraping and alerts.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - ../envoy-gateway

components:
  - ../../components/prometheus
