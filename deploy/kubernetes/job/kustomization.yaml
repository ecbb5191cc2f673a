apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [job.yaml]
images:
  - name: errd
    newName: registry.example.com/errd
    newTag: 0.2.0
configMapGenerator:
  - name: errd-job
    files: [errd.toml]
