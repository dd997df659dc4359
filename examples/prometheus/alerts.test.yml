# Each rule is quiet in the first five minutes, and fires after the trouble that follows.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="pnrt",instance="a"}', values: 1+0x5 0+0x10 }
    alert_rule_test:
      - { alertname: PnrtDown, eval_time: 5m }
      - alertname: PnrtDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: critical, job: pnrt, instance: a }
            exp_annotations: { summary: "pnrt on a does not answer" }

  - interval: 1m
    input_series:
      - { series: 'pnrt_trouble{part="storage"}', values: 0+0x5 1+0x10 }
    alert_rule_test:
      - { alertname: PnrtTrouble, eval_time: 5m }
      - alertname: PnrtTrouble
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: critical, part: storage }
            exp_annotations: { summary: "The storage part of pnrt has failed; `pnrt status` says how" }

  - interval: 1m
    input_series:
      - { series: 'pnrt_connected{station="s"}', values: 1 1 0 1 1 1 0+0x10 }
    alert_rule_test:
      - { alertname: PnrtNotConnected, eval_time: 5m }
      - alertname: PnrtNotConnected
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: critical, station: s }
            exp_annotations: { summary: "No controller exchanges data with s; `pnrt status` says why" }

  - interval: 1m
    input_series:
      - { series: 'pnrt_aborts_total{station="s"}', values: 3+0x5 4+0x10 }
    alert_rule_test:
      - { alertname: PnrtAborted, eval_time: 5m }
      - alertname: PnrtAborted
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, station: s }
            exp_annotations: { summary: "A connection of s was aborted" }

  - interval: 1m
    input_series:
      - { series: 'pnrt_diagnoses{station="s",severity="fault"}', values: 0+0x5 2+0x10 }
      - { series: 'pnrt_diagnoses{station="s",severity="advice"}', values: 1+0x16 }
    alert_rule_test:
      - { alertname: PnrtFault, eval_time: 5m }
      - alertname: PnrtFault
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, station: s }
            exp_annotations: { summary: "s has 2 active faults" }

  - interval: 1m
    input_series:
      - { series: 'pnrt_submodule_differences{station="s"}', values: 0+0x5 1+0x10 }
    alert_rule_test:
      - { alertname: PnrtModulesDiffer, eval_time: 5m }
      - alertname: PnrtModulesDiffer
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, station: s }
            exp_annotations: { summary: "s lacks submodules that its controller expects" }

  - interval: 1m
    input_series:
      - { series: 'pnrt_frames_skipped_total{station="s"}', values: 7+0x5 9+0x10 }
    alert_rule_test:
      - { alertname: PnrtCycleSkipsFrames, eval_time: 5m }
      - alertname: PnrtCycleSkipsFrames
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, station: s }
            exp_annotations: { summary: "The machine of s does not hold its cycle" }

  - interval: 1m
    input_series:
      - { series: 'pnrt_cycle_seconds{station="s"}', values: 0.001+0x20 }
      - { series: 'pnrt_lateness_seconds_bucket{station="s",le="0.000262144"}', values: 0+1000x5 5900+900x14 }
      - { series: 'pnrt_lateness_seconds_bucket{station="s",le="0.001048576"}', values: 0+1000x20 }
      - { series: 'pnrt_lateness_seconds_bucket{station="s",le="+Inf"}', values: 0+1000x20 }
    alert_rule_test:
      - { alertname: PnrtCycleLate, eval_time: 5m }
      - alertname: PnrtCycleLate
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, station: s }
            exp_annotations: { summary: "s often sends more than half a cycle late" }

  - interval: 1m
    input_series:
      - { series: 'pnrt_tap_frames_dropped_total{instance="a"}', values: 0+0x5 50+0x10 }
    alert_rule_test:
      - { alertname: PnrtTapDropsFrames, eval_time: 5m }
      - alertname: PnrtTapDropsFrames
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "The tap on a is too slow for its traffic" }

  - interval: 1m
    input_series:
      - { series: 'pnrt_mqtt_connected{instance="a"}', values: 1 0 0 0 1 1 0+0x10 }
    alert_rule_test:
      - { alertname: PnrtBrokerAbsent, eval_time: 5m }
      - alertname: PnrtBrokerAbsent
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "pnrt on a cannot reach its MQTT broker" }

  - interval: 1m
    input_series:
      - { series: 'pnrt_mqtt_messages_dropped_total{instance="a",kind="event"}', values: 0+0x5 1+0x10 }
      - { series: 'pnrt_mqtt_messages_dropped_total{instance="a",kind="data"}', values: 0+60x16 }
    alert_rule_test:
      - { alertname: PnrtEventsDropped, eval_time: 5m }
      - alertname: PnrtEventsDropped
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, kind: event }
            exp_annotations: { summary: "Diagnosis events of a have not reached the MQTT broker" }

  - interval: 1m
    input_series:
      - { series: 'pnrt_layout_unconfirmed{instance="a",station="s"}', values: 0+0x5 1+0x10 }
      - { series: 'pnrt_unknown_fault{instance="a",station="s"}', values: 0+0x5 1+0x10 }
    alert_rule_test:
      - { alertname: PnrtLayoutUnconfirmed, eval_time: 5m }
      - { alertname: PnrtUnknownFault, eval_time: 5m }
      - alertname: PnrtLayoutUnconfirmed
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, station: s }
            exp_annotations: { summary: "The values of s are uncertain; `pnrt status` says what to do" }
      - alertname: PnrtUnknownFault
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, station: s }
            exp_annotations: { summary: "s reports a fault whose diagnosis the tap has not seen" }
