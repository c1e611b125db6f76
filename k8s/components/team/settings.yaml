# Copied into the ConfigMap's settings.yaml, and not itself applied.
apiVersion: kustomize.sluice/v1
kind: SettingsFragment
metadata:
  name: support
  annotations: { config.kubernetes.io/local-config: "true" }
folders:
  # All that the team's rules may match.
  support: { pathPrefixes: [/tickets] }
