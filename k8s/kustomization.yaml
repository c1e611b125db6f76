# Your deployment: choose one overlay, any components, and where the image is. See docs/kubernetes.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - overlays/envoy-gateway

# components:
#   - components/signing
#   - components/openfga
#   - components/prometheus
#   - components/team

images:
  - name: sluice
    newName: sluice
    newTag: 0.1.0
