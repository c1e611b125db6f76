# Makes this folder a ConfigMap for k8s/. List each file that Sluice needs: Kustomize has no wildcards.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

configMapGenerator:
  - name: sluice-config
    options:
      # Under a fixed name, an edit reaches the running pods and does not replace them.
      disableNameSuffixHash: true
    files:
      - settings.yaml
      - jwks.json
      - model.fga
      - knowledge-base.yaml
      - tuples.yaml
      - ai-gateway.yaml
      - ai-gateway.tuples.yaml
      - mcp.yaml
      - mcp.tuples.yaml
