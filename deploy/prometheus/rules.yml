# Prometheus rules for errd. Test them with: promtool test rules rules_test.yml
#
# increase() cannot see a series that is born above 0, which is what a first occurrence looks like when its
# label is new or when errd read a backlog before the first scrape. So each rule that must fire on the first
# occurrence also takes `x > 0 unless x offset WINDOW`.
groups:
  # A drift alert lasts as long as errd's own does: errd_drift_alerts ends it on a resolve or a mute, and
  # stands in for the counters after a restart or when their series fold into _other. The window is
  # drift.resolve_after. Nothing names a pod, so the same drift on many pods is one alert.
  - name: errd-drift
    rules:
      - record: contract_rule_level:errd_findings:alerting
        expr: |
          count by (contract, rule, level) (
            (
              (
                increase(errd_findings_total{level!="info"}[1d]) > 0
                or (errd_findings_total{level!="info"} > 0 unless errd_findings_total offset 1d)
              )
              unless ignoring (contract) errd_drift_alerts == 0
            )
            or ignoring (contract) errd_drift_alerts > 0
          )

      - alert: ErrdAdHocSubtype
        expr: |
          count by (service, contract, subtype) (
            (
              increase(errd_errors_total{subtype=~"ad_hoc_.*"}[1d]) > 0
              or (errd_errors_total{subtype=~"ad_hoc_.*"} > 0 unless errd_errors_total{subtype=~"ad_hoc_.*"} offset 1d)
            )
            unless on (job, instance) sum by (job, instance) (errd_drift_alerts{rule="ad_hoc_subtype"}) == 0
          )
          or on () count by (contract) (contract_rule_level:errd_findings:alerting{rule="ad_hoc_subtype"})
        labels:
          severity: warning
        annotations:
          summary: Temporary subtype {{ or $labels.subtype "in use" }}
          description: Have the producer promote it before it is overdue. See `errd query --rule ad_hoc_subtype`.

      - alert: ErrdUnknownApiCode
        expr: |
          count by (contract, code) (
            (
              increase(errd_unknown_api_codes_total[1d]) > 0
              or (errd_unknown_api_codes_total > 0 unless errd_unknown_api_codes_total offset 1d)
            )
            unless on (job, instance) sum by (job, instance) (errd_drift_alerts{rule="unknown_api_code"}) == 0
          )
          or on () count by (contract) (contract_rule_level:errd_findings:alerting{rule="unknown_api_code"})
        labels:
          severity: warning
        annotations:
          summary: Unknown API code {{ or $labels.code "in use" }}
          description: Map the code in the producer, or upgrade it. See `errd query --rule unknown_api_code`.

      - alert: ErrdContractDrift
        expr: |
          count by (contract, rule) (
            contract_rule_level:errd_findings:alerting{level="warning", rule!~"ad_hoc_subtype|unknown_api_code|.*_leak"}
          )
        labels:
          severity: warning
        annotations:
          summary: "Errors have drifted from their contract: {{ $labels.rule }}"
          description: Declare the change or fix the producer. See `errd query --rule {{ $labels.rule }}`.

      - alert: ErrdContractViolation
        expr: |
          count by (contract, rule) (
            contract_rule_level:errd_findings:alerting{level="error", rule!~"ad_hoc_subtype|unknown_api_code|.*_leak"}
          )
        labels:
          severity: critical
        annotations:
          summary: "Errors break their contract: {{ $labels.rule }}"
          description: Programs that parse them may be failing. See `errd query --rule {{ $labels.rule }}`.

      - alert: ErrdSecretLeak
        expr: count by (contract, rule) (contract_rule_level:errd_findings:alerting{rule=~".*_leak"})
        labels:
          severity: critical
        annotations:
          summary: "An error shows what it must hide: {{ $labels.rule }}"
          description: errd masked only its own copy, so rotate any credential. See `errd query --rule {{ $labels.rule }}`.

  - name: errd-errors
    rules:
      - alert: ErrdErrorRateSpike
        expr: |
          sum by (service, contract) (rate(errd_errors_total[5m])) > 0.2
          unless
            sum by (service, contract) (rate(errd_errors_total[5m]))
            <= 4 * sum by (service, contract) (rate(errd_errors_total[1h] offset 15m))
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: Errors are at over four times the last hour's rate
          description: See `errd query --since 15m --count-by subtype`.

  - name: errd-health
    rules:
      - alert: ErrdDown
        expr: up == 0 and on (job, instance) max_over_time(errd_build_info[1d])
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: errd does not answer
          description: Errors go unchecked until it is back. Read its log.

      - alert: ErrdStoreNotWritable
        expr: errd_store_writable == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: errd cannot write to its store
          description: Files wait and senders are refused. `errd status` gives the cause, most often a full disk.

      - alert: ErrdFallingBehind
        expr: sum without (source, service) (errd_source_lag_bytes) > 10 * 1024 * 1024
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: errd is {{ $value | humanize1024 }}B behind its files
          description: Logs may rotate away unread. `errd status` names the files; check errd's CPU limit and disk.

      - alert: ErrdSourceUnreadable
        expr: errd_sources{state="unreadable"} > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: errd cannot read a log file
          description: "`errd status` names the file and the cause."

      - alert: ErrdInputFaults
        expr: |
          increase(errd_input_faults_total[15m]) > 0
          or (errd_input_faults_total > 0 unless errd_input_faults_total offset 15m)
        labels:
          severity: warning
        annotations:
          summary: "errd lost input or could not read it: {{ $labels.kind }}"
          description: errd's log names the source and the next step.

      - alert: ErrdDeliveryFailing
        expr: errd_delivery_failing == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: errd cannot deliver to {{ $labels.destination }}
          description: "`errd status` gives the cause."

      - alert: ErrdDeliveryDropped
        expr: |
          increase(errd_delivery_dropped_total[15m]) > 0
          or (errd_delivery_dropped_total > 0 unless errd_delivery_dropped_total offset 15m)
        labels:
          severity: warning
        annotations:
          summary: errd gave up on deliveries to {{ $labels.destination }}
          description: errd's log says which, and why.

      - alert: ErrdContractReloadFailing
        expr: errd_contract_reload_failing == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: A bad contract file keeps errd on its old rules
          description: Run `errd contract lint` on the file.
