# Scraping and alerts, for the Prometheus Operator.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component

resources:
  - pod-monitor.yaml
  - alerts.yaml

patches:
  - target: { kind: NetworkPolicy, name: sluice }
    patch: |
      - op: add
        path: /spec/ingress/-
        value:
          ports: [{ port: admin }]
          from:
            - namespaceSelector:
                matchLabels: { kubernetes.io/metadata.name: monitoring }
