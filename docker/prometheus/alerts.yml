# Each alert has an entry in the manual, which Grafana shows on the dashboard "What to do".
groups:
  - name: cuttlefish
    rules:
      # An idle network certifies no checkpoints either, so there must also be something waiting.
      - alert: NetworkStalled
        expr: >-
          max(cuttlefish_unsettled_items + cuttlefish_checkpoint_lag) > 0
          and max(changes(cuttlefish_certified_checkpoint[30s])) == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: Work is waiting, and no checkpoint has been certified for a minute.
          manual: docs/incidents.md#networkstalled

      # Without a quorum nothing is certified, so nothing may be waiting. This counts validators as if of equal stake.
      - alert: NoQuorum
        expr: max(3 * (cuttlefish_peers_connected + 1) - 2 * (cuttlefish_peers + 1)) <= 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: No validator reaches more than two thirds of the committee.
          manual: docs/incidents.md#noquorum

      - alert: ValidatorDown
        expr: up{job="validator"} == 0
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          manual: docs/incidents.md#validatordown

      # In time and not in checkpoints, whose rate depends on the load.
      - alert: ValidatorLagging
        expr: cuttlefish_certified_checkpoint < scalar(max(cuttlefish_certified_checkpoint offset 30s))
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is more than 30 s behind the others."
          manual: docs/incidents.md#validatorlagging

      # The validator exits soon after it reports this, so the alert has to remember.
      - alert: CheckpointMismatch
        expr: max_over_time(cuttlefish_fault{cause="checkpoint_mismatch"}[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} stopped because its state differs from a certified checkpoint."
          manual: docs/incidents.md#checkpointmismatch

      - alert: UnknownRules
        expr: max_over_time(cuttlefish_fault{cause="unknown_rules"}[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} stopped because the chain runs rules that its program does not know."
          manual: docs/incidents.md#unknownrules

      - alert: BrokenInvariant
        expr: max_over_time(cuttlefish_fault{cause="broken_invariant"}[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} stopped on a state that should be impossible. Its log says which."
          manual: docs/incidents.md#brokeninvariant
