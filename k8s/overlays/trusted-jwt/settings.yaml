# Copied into the ConfigMap's settings.yaml, and not itself applied.
apiVersion: kustomize.sluice/v1
kind: SettingsFragment
metadata:
  name: trusted-jwt
  annotations: { config.kubernetes.io/local-config: "true" }
authenticators:
  gateway:
    trustedHeader:
      header: x-jwt-sub
      claims: { scope: x-jwt-scope }
      trustedSources: any
