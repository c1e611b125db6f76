# Copied into the ConfigMap's settings.yaml, and not itself applied.
apiVersion: kustomize.sluice/v1
kind: SettingsFragment
metadata:
  name: signing
  annotations: { config.kubernetes.io/local-config: "true" }
signing:
  # One file, so that a rotation changes only the Secret. Its first key signs, and all are published.
  keys: [{ file: /etc/sluice/signing/keys.pem }]
