rule_files: [../../monitoring/alerts.yaml]
tests:
  - name: a healthy replica that denies half its requests raises nothing
    interval: 1m
    input_series:
      - { series: 'sluice_ready{job="s"}', values: 1x30 }
      - { series: 'sluice_audit_accepting{job="s"}', values: 1x30 }
      - { series: 'sluice_config_last_reload_successful{job="s"}', values: 1x30 }
      - { series: 'sluice_config_info{job="s",instance="a",revision="1"}', values: 1x30 }
      - { series: 'sluice_config_info{job="s",instance="b",revision="1"}', values: 1x30 }
      - { series: 'sluice_decisions_total{job="s",outcome="allow",reason="allowed"}', values: 0+60x30 }
      - { series: 'sluice_decisions_total{job="s",outcome="deny",reason="not_permitted"}', values: 0+60x30 }
      - { series: 'sluice_decisions_total{job="s",outcome="deny",reason="internal_error"}', values: 1x30 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 30m, exp_samples: [] }

  - name: each trouble raises its alert
    interval: 1m
    input_series:
      - { series: 'sluice_ready{job="s"}', values: 0x70 }
      - { series: 'sluice_audit_accepting{job="s"}', values: 0x70 }
      - { series: 'sluice_audit_write_failures_total{job="s"}', values: 0+1x70 }
      - { series: 'sluice_config_last_reload_successful{job="s"}', values: 0x70 }
      - { series: 'sluice_config_info{job="s",instance="a",revision="1"}', values: 1x70 }
      - { series: 'sluice_config_info{job="s",instance="b",revision="2"}', values: 1x70 }
      - {
          series: 'sluice_decisions_total{job="s",outcome="fail_open",reason="openfga_unavailable"}',
          values: 0+60x70,
        }
      - { series: 'sluice_decisions_total{job="s",outcome="deny",reason="internal_error"}', values: _x65 1x5 }
      - { series: 'sluice_decision_duration_seconds_bucket{job="s",le="0.25"}', values: 0x70 }
      - { series: 'sluice_decision_duration_seconds_bucket{job="s",le="+Inf"}', values: 0+60x70 }
      - { series: 'sluice_mirror_lag_seconds{job="s"}', values: 0+60x70 }
      - { series: 'sluice_openfga_calls_total{job="s",outcome="timeout"}', values: 0+60x70 }
      - { series: 'sluice_expiry_timestamp_seconds{job="s",kind="certificate",name="tls"}', values: 86400x70 }
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 70m
        exp_samples: [{ labels: "{}", value: 12 }]

  - name: silence is an alert too
    interval: 1m
    promql_expr_test:
      - expr: count(ALERTS{alertname="SluiceAbsent",alertstate="firing"})
        eval_time: 10m
        exp_samples: [{ labels: "{}", value: 1 }]
