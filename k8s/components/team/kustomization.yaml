# Reads the support team's ConfigMap as a second --config folder. Copy this for each team.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component

resources:
  - settings.yaml

patches:
  - target: { kind: Deployment, name: sluice }
    patch: |
      # Optional, so that pods start before the team has made its ConfigMap.
      - op: add
        path: /spec/template/spec/volumes/-
        value: { name: support, configMap: { name: sluice-support, optional: true } }
      - op: add
        path: /spec/template/spec/containers/0/volumeMounts/-
        value: { name: support, mountPath: /etc/sluice/support, readOnly: true }
      - op: add
        path: /spec/template/spec/containers/0/args/-
        value: --config=/etc/sluice/support

replacements:
  - source: { kind: SettingsFragment, name: support, fieldPath: folders.support }
    targets:
      - select: { kind: ConfigMap, name: sluice-config }
        fieldPaths: ['data.settings\.yaml.folders.support']
        options: { create: true }
