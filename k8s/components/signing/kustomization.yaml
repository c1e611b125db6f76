# Signs the upstream's context with the keys in the Secret sluice-signing, which you create.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component

resources:
  - settings.yaml

patches:
  - target: { kind: Deployment, name: sluice }
    patch: |
      - op: add
        path: /spec/template/spec/volumes/-
        value: { name: signing, secret: { secretName: sluice-signing, defaultMode: 288 } } # 0440
      - op: add
        path: /spec/template/spec/containers/0/volumeMounts/-
        value: { name: signing, mountPath: /etc/sluice/signing, readOnly: true }

replacements:
  - source: { kind: SettingsFragment, name: signing, fieldPath: signing }
    targets:
      - select: { kind: ConfigMap, name: sluice-config }
        fieldPaths: ['data.settings\.yaml.signing']
        options: { create: true }
