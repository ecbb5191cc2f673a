# promtool test rules rules_test.yml
#
# Each check lists every alert that is firing, so a rule that fires when it should not fails it too.
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: a quiet errd raises nothing, and nor do info findings
    interval: 1m
    input_series:
      - { series: 'errd_findings_total{instance="a", contract="so1", rule="missing_field", level="error"}', values: 0x30 }
      - { series: 'errd_findings_total{instance="a", contract="so1", rule="unknown_field", level="info"}', values: 0+5x30 }
      - { series: 'errd_drift_alerts{instance="a", rule="missing_field", level="error"}', values: 0x30 }
      - { series: 'errd_input_faults_total{instance="a", kind="gap"}', values: 0x30 }
      - { series: 'errd_store_writable{instance="a"}', values: 1x30 }
      - { series: 'errd_source_lag_bytes{instance="a", source="app.log"}', values: 4096x30 }
      - { series: 'up{instance="not-errd"}', values: 0x30 }
    promql_expr_test:
      - { eval_time: 30m, expr: ALERTS, exp_samples: [] }

  - name: each temporary subtype fires on a series born at 1, once for all pods
    interval: 1m
    input_series:
      - { series: 'errd_errors_total{instance="a", service="sync", contract="lark-cli", subtype="ad_hoc_quota"}', values: _x5 1x10 }
      - { series: 'errd_errors_total{instance="b", service="sync", contract="lark-cli", subtype="ad_hoc_quota"}', values: _x5 1x10 }
      - { series: 'errd_errors_total{instance="b", service="sync", contract="lark-cli", subtype="ad_hoc_lock"}', values: _x10 1x5 }
      - { series: 'errd_drift_alerts{instance="a", rule="ad_hoc_subtype", level="warning"}', values: 0x4 1x10 }
      - { series: 'errd_drift_alerts{instance="b", rule="ad_hoc_subtype", level="warning"}', values: 0x4 1x4 2x5 }
    promql_expr_test:
      - { eval_time: 4m, expr: ALERTS, exp_samples: [] }
      - eval_time: 10m
        expr: count by (alertname, subtype) (ALERTS)
        exp_samples:
          - { labels: '{alertname="ErrdAdHocSubtype", subtype="ad_hoc_quota"}', value: 1 }
          - { labels: '{alertname="ErrdAdHocSubtype", subtype="ad_hoc_lock"}', value: 1 }
    alert_rule_test:
      - eval_time: 5m
        alertname: ErrdAdHocSubtype
        exp_alerts:
          - exp_labels: { severity: warning, service: sync, contract: lark-cli, subtype: ad_hoc_quota }
            exp_annotations:
              summary: Temporary subtype ad_hoc_quota
              description: Have the producer promote it before it is overdue. See `errd query --rule ad_hoc_subtype`.

  - name: a backlog that was counted before the first scrape fires at that scrape
    interval: 1m
    input_series:
      - { series: 'errd_unknown_api_codes_total{instance="a", contract="lark-cli", code="4000002"}', values: _x5 7x5 }
      - { series: 'errd_findings_total{instance="a", contract="so1", rule="wrong_type", level="error"}', values: _x5 3x5 }
      - { series: 'errd_input_faults_total{instance="a", kind="oversize"}', values: _x5 2x5 }
    promql_expr_test:
      - eval_time: 5m
        expr: count by (alertname, code, rule, kind) (ALERTS{alertstate="firing"})
        exp_samples:
          - { labels: '{alertname="ErrdUnknownApiCode", code="4000002"}', value: 1 }
          - { labels: '{alertname="ErrdContractViolation", rule="wrong_type"}', value: 1 }
          - { labels: '{alertname="ErrdInputFaults", kind="oversize"}', value: 1 }

  - name: the step from 0 to 1 fires, and a mute or a resolve in errd ends it
    interval: 1m
    input_series:
      - { series: 'errd_findings_total{instance="a", contract="so1", rule="secret_leak", level="error"}', values: 0x4 1x10 }
      - { series: 'errd_findings_total{instance="a", contract="so1", rule="code_mismatch", level="warning"}', values: 0x4 1x10 }
      - { series: 'errd_drift_alerts{instance="a", rule="secret_leak", level="error"}', values: 0x4 1x4 0x5 }
      - { series: 'errd_drift_alerts{instance="a", rule="code_mismatch", level="warning"}', values: 0x4 1x4 0x5 }
    promql_expr_test:
      - { eval_time: 4m, expr: ALERTS, exp_samples: [] }
      - eval_time: 5m
        expr: count by (alertname, contract, severity) (ALERTS{alertstate="firing"})
        exp_samples:
          - { labels: '{alertname="ErrdSecretLeak", contract="so1", severity="critical"}', value: 1 }
          - { labels: '{alertname="ErrdContractDrift", contract="so1", severity="warning"}', value: 1 }
      - { eval_time: 10m, expr: ALERTS, exp_samples: [] }

  - name: drift still fires after a restart has set the counters to 0
    interval: 1m
    input_series:
      - { series: 'errd_findings_total{instance="a", contract="so1", rule="bad_value", level="error"}', values: 0x5 }
      - { series: 'errd_drift_alerts{instance="a", rule="bad_value", level="error"}', values: 1x5 }
      - { series: 'errd_drift_alerts{instance="a", rule="ad_hoc_subtype", level="warning"}', values: 1x5 }
      - { series: 'errd_drift_alerts{instance="a", rule="unknown_api_code", level="warning"}', values: 1x5 }
    promql_expr_test:
      - eval_time: 1m
        expr: count by (alertname) (ALERTS{alertstate="firing"})
        exp_samples:
          - { labels: '{alertname="ErrdContractViolation"}', value: 1 }
          - { labels: '{alertname="ErrdAdHocSubtype"}', value: 1 }
          - { labels: '{alertname="ErrdUnknownApiCode"}', value: 1 }

  - name: a spike fires, even from nothing, and a steady high rate does not
    interval: 1m
    input_series:
      - { series: 'errd_errors_total{service="spiky", contract="so1"}', values: 0+6x90 840+300x10 }
      - { series: 'errd_errors_total{service="new", contract="so1"}', values: _x91 300+300x10 }
      - { series: 'errd_errors_total{service="steady", contract="so1"}', values: 0+600x101 }
    promql_expr_test:
      - { eval_time: 90m, expr: ALERTS, exp_samples: [] }
      - eval_time: 96m
        expr: count by (alertname, service) (ALERTS{alertstate="firing"})
        exp_samples:
          - { labels: '{alertname="ErrdErrorRateSpike", service="spiky"}', value: 1 }
          - { labels: '{alertname="ErrdErrorRateSpike", service="new"}', value: 1 }

  - name: errd's own troubles fire once they have lasted
    interval: 1m
    input_series:
      - { series: 'errd_store_writable{instance="a"}', values: 1 0x20 }
      - { series: 'errd_source_lag_bytes{instance="a", source="app.log"}', values: 0 50000000x20 }
      - { series: 'errd_sources{instance="a", state="unreadable"}', values: 0 1x20 }
      - { series: 'errd_delivery_failing{instance="a", destination="on-call"}', values: 0 1x20 }
      - { series: 'errd_delivery_dropped_total{instance="a", destination="on-call"}', values: 0x5 1x15 }
      - { series: 'errd_contract_reload_failing{instance="a"}', values: 0 1x20 }
      - { series: 'errd_build_info{instance="b"}', values: 1 stale }
      - { series: 'up{instance="b"}', values: 1 0x20 }
    promql_expr_test:
      - { eval_time: 1m, expr: 'ALERTS{alertstate="firing"}', exp_samples: [] }
      - eval_time: 12m
        expr: count by (alertname) (ALERTS{alertstate="firing"})
        exp_samples:
          - { labels: '{alertname="ErrdStoreNotWritable"}', value: 1 }
          - { labels: '{alertname="ErrdFallingBehind"}', value: 1 }
          - { labels: '{alertname="ErrdSourceUnreadable"}', value: 1 }
          - { labels: '{alertname="ErrdDeliveryFailing"}', value: 1 }
          - { labels: '{alertname="ErrdDeliveryDropped"}', value: 1 }
          - { labels: '{alertname="ErrdContractReloadFailing"}', value: 1 }
          - { labels: '{alertname="ErrdDown"}', value: 1 }
