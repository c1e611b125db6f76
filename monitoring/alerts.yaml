# Prometheus alert rules for Sluice. docs/monitoring.md says what to do about each.
groups:
  - name: sluice
    rules:
      - alert: SluiceAbsent
        expr: absent(sluice_ready)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No Sluice replica is being scraped.

      - alert: SluiceNotReady
        expr: sluice_ready == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot decide. Its /readyz says why."

      # A series is born at 1, which `increase` would miss.
      - alert: SluiceInternalErrors
        expr: |
          sum by (job) (
            increase(sluice_decisions_total{reason="internal_error"}[10m]) > 0
            or (sluice_decisions_total{reason="internal_error"} unless sluice_decisions_total offset 10m)
          )
        labels: {severity: warning}
        annotations:
          summary: Requests were denied by a fault in Sluice. Its log has the stack.

      - alert: SluiceCannotDecide
        expr: |
          sum by (job, reason) (rate(sluice_decisions_total{reason=~".+_unavailable|list_incomplete_needs_mirror|not_ready|overloaded|deadline_exceeded"}[5m]))
            / on (job) group_left sum by (job) (rate(sluice_decisions_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests end in {{ $labels.reason }}."

      - alert: SluiceFailingOpen
        expr: sum by (job, rule) (rate(sluice_decisions_total{outcome="fail_open"}[5m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "The rule {{ $labels.rule }} lets requests through undecided."

      - alert: SluiceSlow
        expr: histogram_quantile(0.99, sum by (job, le) (rate(sluice_decision_duration_seconds_bucket[5m]))) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One decision in a hundred takes over {{ $value | humanizeDuration }}."

      - alert: SluiceConfigRejected
        expr: sluice_config_last_reload_successful == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} rejected a change and serves the older policy. It would not survive a restart."

      - alert: SluiceRevisionsDiffer
        expr: count by (job) (count by (job, revision) (sluice_config_info)) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Replicas serve different revisions of the policy.

      - alert: SluiceMirrorStale
        expr: sluice_mirror_lag_seconds > 60
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The mirror of {{ $labels.instance }} is {{ $value | humanizeDuration }} behind OpenFGA."

      - alert: SluiceOpenFgaFailing
        expr: |
          sum by (job) (rate(sluice_openfga_calls_total{outcome=~"error|timeout|shed"}[5m]))
            / sum by (job) (rate(sluice_openfga_calls_total[5m])) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of calls to OpenFGA fail."

      - alert: SluiceAuditFailing
        expr: increase(sluice_audit_write_failures_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write its audit log."

      - alert: SluiceAuditBlocked
        expr: sluice_audit_accepting == 0 or increase(sluice_audit_dropped_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} denies requests because its audit buffer is full."

      - alert: SluiceExpiresSoon
        expr: min by (job, kind, name) (sluice_expiry_timestamp_seconds) - time() < 7 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.kind }} of {{ $labels.name }} expires in {{ $value | humanizeDuration }}."
