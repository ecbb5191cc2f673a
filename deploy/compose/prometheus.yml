global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [/etc/prometheus/errd/*.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: [alertmanager:9093]

scrape_configs:
  - job_name: errd
    static_configs:
      - targets: [errd:3773]
