# Alert rules for devices and taps that Prometheus scrapes as the job `pnrt`.
# Try a change with:  promtool test rules alerts.test.yml
groups:
  - name: pnrt
    rules:
      - alert: PnrtDown
        expr: up{job="pnrt"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "pnrt on {{ $labels.instance }} does not answer"

      - alert: PnrtTrouble
        expr: pnrt_trouble == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The {{ $labels.part }} part of pnrt has failed; `pnrt status` says how"

      - alert: PnrtNotConnected
        expr: pnrt_connected == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "No controller exchanges data with {{ $labels.station }}; `pnrt status` says why"

      # A connection that is back within seconds falls between two scrapes, but is counted.
      - alert: PnrtAborted
        expr: increase(pnrt_aborts_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "A connection of {{ $labels.station }} was aborted"

      - alert: PnrtFault
        expr: pnrt_diagnoses{severity="fault"} > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.station }} has {{ $value }} active faults"

      - alert: PnrtModulesDiffer
        expr: pnrt_submodule_differences > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.station }} lacks submodules that its controller expects"

      - alert: PnrtCycleSkipsFrames
        expr: increase(pnrt_frames_skipped_total[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The machine of {{ $labels.station }} does not hold its cycle"

      - alert: PnrtCycleLate
        expr: histogram_quantile(0.999, rate(pnrt_lateness_seconds_bucket[5m])) > pnrt_cycle_seconds / 2
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.station }} often sends more than half a cycle late"

      - alert: PnrtTapDropsFrames
        expr: increase(pnrt_tap_frames_dropped_total[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The tap on {{ $labels.instance }} is too slow for its traffic"

      - alert: PnrtLayoutUnconfirmed
        expr: pnrt_layout_unconfirmed == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "The values of {{ $labels.station }} are uncertain; `pnrt status` says what to do"

      - alert: PnrtUnknownFault
        expr: pnrt_unknown_fault == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.station }} reports a fault whose diagnosis the tap has not seen"

      - alert: PnrtBrokerAbsent
        expr: pnrt_mqtt_connected == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "pnrt on {{ $labels.instance }} cannot reach its MQTT broker"

      - alert: PnrtEventsDropped
        expr: increase(pnrt_mqtt_messages_dropped_total{kind="event"}[15m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "Diagnosis events of {{ $labels.instance }} have not reached the MQTT broker"
