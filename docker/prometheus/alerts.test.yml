# Run with: promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 5s

tests:
  - name: a network that is busy and then idle raises nothing
    interval: 5s
    input_series:
      - {series: 'up{job="validator", instance="a"}', values: 1+0x60}
      - {series: 'up{job="load", instance="load-0"}', values: 0+0x60}
      - {series: 'cuttlefish_certified_checkpoint{instance="a"}', values: 100+100x23 2500+0x36}
      # Scraped a moment earlier.
      - {series: 'cuttlefish_certified_checkpoint{instance="b"}', values: 10+100x24 2500+0x35}
      - {series: 'cuttlefish_unsettled_items{instance="a"}', values: 9+0x24 0+0x35}
      - {series: 'cuttlefish_checkpoint_lag{instance="a"}', values: 1+0x24 0+0x35}
      - {series: 'cuttlefish_peers{instance="a"}', values: 3+0x60}
      - {series: 'cuttlefish_peers_connected{instance="a"}', values: 2+0x60}
      - {series: 'cuttlefish_fault{instance="a", cause="checkpoint_mismatch"}', values: 0+0x60}
    promql_expr_test:
      - {expr: "count_over_time(ALERTS{alertstate='firing'}[5m])", eval_time: 5m, exp_samples: []}

  - name: waiting work and no checkpoints is a stall, until they resume
    interval: 5s
    input_series:
      - {series: 'cuttlefish_certified_checkpoint{instance="a"}', values: 7+0x24 8+1x12}
      - {series: 'cuttlefish_unsettled_items{instance="a"}', values: 3+0x37}
      - {series: 'cuttlefish_checkpoint_lag{instance="a"}', values: 0+0x37}
    alert_rule_test:
      - alertname: NetworkStalled
        eval_time: 90s
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "Work is waiting, and no checkpoint has been certified for a minute."
              manual: docs/incidents.md#networkstalled
      - {alertname: NetworkStalled, eval_time: 150s, exp_alerts: []}

  - name: four of six is no quorum
    interval: 5s
    input_series:
      - {series: 'cuttlefish_peers{instance="a"}', values: 5+0x25}
      - {series: 'cuttlefish_peers_connected{instance="a"}', values: 4+0x12 3+0x12}
    alert_rule_test:
      - {alertname: NoQuorum, eval_time: 60s, exp_alerts: []}
      - alertname: NoQuorum
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No validator reaches more than two thirds of the committee.
              manual: docs/incidents.md#noquorum

  - name: a dead validator is named, and one that restarts is not
    interval: 5s
    input_series:
      - {series: 'up{job="validator", instance="a"}', values: 1+0x9 0 0 0}
      - {series: 'up{job="validator", instance="b"}', values: 1 0+0x11}
    alert_rule_test:
      - alertname: ValidatorDown
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, job: validator, instance: b}
            exp_annotations:
              summary: b does not answer.
              manual: docs/incidents.md#validatordown

  - name: a lagging validator is named
    interval: 5s
    input_series:
      - {series: 'cuttlefish_certified_checkpoint{instance="a"}', values: 0+10x24}
      - {series: 'cuttlefish_certified_checkpoint{instance="b"}', values: 0+1x24}
    alert_rule_test:
      - alertname: ValidatorLagging
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, instance: b}
            exp_annotations:
              summary: b is more than 30 s behind the others.
              manual: docs/incidents.md#validatorlagging

  - name: a fault seen once is remembered after the validator has gone
    interval: 5s
    input_series:
      - {series: 'cuttlefish_fault{instance="a", cause="checkpoint_mismatch"}', values: 0 1 stale}
      - {series: 'cuttlefish_fault{instance="b", cause="broken_invariant"}', values: 0 1 stale}
      - {series: 'cuttlefish_fault{instance="c", cause="unknown_rules"}', values: 0 1 stale}
    alert_rule_test:
      - alertname: CheckpointMismatch
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, cause: checkpoint_mismatch}
            exp_annotations:
              summary: a stopped because its state differs from a certified checkpoint.
              manual: docs/incidents.md#checkpointmismatch
      - alertname: BrokenInvariant
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, instance: b, cause: broken_invariant}
            exp_annotations:
              summary: b stopped on a state that should be impossible. Its log says which.
              manual: docs/incidents.md#brokeninvariant
      - alertname: UnknownRules
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, instance: c, cause: unknown_rules}
            exp_annotations:
              summary: c stopped because the chain runs rules that its program does not know.
              manual: docs/incidents.md#unknownrules
