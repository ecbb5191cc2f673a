global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [/etc/prometheus/errd/*.yml]

alerting:
  # errd sends each drift to Alertmanager itself, so the rule group errd-drift shows only on Prometheus's page.
  alert_relabel_configs:
    - source_labels: [alertname]
      regex: Errd(AdHocSubtype|UnknownApiCode|ContractDrift|ContractViolation|SecretLeak)
      action: drop
  alertmanagers:
    - static_configs:
        - targets: [alertmanager:9093]

scrape_configs:
  - job_name: errd
    static_configs:
      - targets: [errd:3773]
