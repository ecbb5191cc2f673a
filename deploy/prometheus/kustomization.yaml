# The scrape config and the alert rules as a ConfigMap, for a Prometheus to mount.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
configMapGenerator:
  - name: errd-prometheus
    files: [kubernetes.yml, rules.yml]
    options:
      disableNameSuffixHash: true
