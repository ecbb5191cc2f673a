# Scrapes every container port named errd-metrics. Merge it into your Prometheus config.
rule_files: [rules.yml]

scrape_configs:
  - job_name: errd
    # What Grafana assumes of a Prometheus, whose own default is one minute.
    scrape_interval: 15s
    kubernetes_sd_configs:
      - role: pod
    relabel_configs:
      - source_labels: [__meta_kubernetes_pod_container_port_name]
        regex: errd-metrics
        action: keep
      - source_labels: [__meta_kubernetes_pod_phase]
        regex: Running
        action: keep
      - source_labels: [__meta_kubernetes_namespace]
        target_label: namespace
      - source_labels: [__meta_kubernetes_pod_name]
        target_label: instance
