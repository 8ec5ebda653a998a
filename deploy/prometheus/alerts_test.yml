# promtool test rules deploy/prometheus/alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a service that stays down, not a short outage or another job
    interval: 1m
    input_series:
      - series: up{job="streamloc", instance="pi"}
        values: 1 0x20
      - series: up{job="streamloc", instance="brief"}
        values: 1 0 0 0 1x20
      - series: up{job="other", instance="pi"}
        values: 0x20
    alert_rule_test:
      - {alertname: StreamlocDown, eval_time: 4m}
      - alertname: StreamlocDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, job: streamloc, instance: pi}
            exp_annotations:
              summary: pi does not answer
              description: Check its power and its link, then journalctl -u streamloc.

  - name: many restarts, not one
    interval: 1m
    input_series:
      - series: process_start_time_seconds{job="streamloc", instance="pi"}
        values: 100+60x10
      - series: process_start_time_seconds{job="streamloc", instance="once"}
        values: 100 200x10
    alert_rule_test:
      - {alertname: StreamlocRestarting, eval_time: 3m}
      - alertname: StreamlocRestarting
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning, job: streamloc, instance: pi}
            exp_annotations:
              summary: pi keeps restarting
              description: The log gives the cause before each start.

  - name: a store that cannot be written
    interval: 1m
    input_series:
      - series: streamloc_store_writable{instance="pi"}
        values: 1 0x10
      - series: streamloc_store_writable{instance="well"}
        values: 1x10
    alert_rule_test:
      - {alertname: StreamlocStoreUnwritable, eval_time: 2m}
      - alertname: StreamlocStoreUnwritable
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, instance: pi}
            exp_annotations:
              summary: pi cannot write its store
              description: No samples are taken meanwhile. Free some space, or replace the card.

  - name: an input that stays down
    interval: 1m
    input_series:
      - series: streamloc_input_connected{input="/dev/ttyUSB0"}
        values: 1 0x10
      - series: streamloc_input_connected{input="brief"}
        values: 1 0 1x10
    alert_rule_test:
      - {alertname: StreamlocInputDown, eval_time: 4m}
      - alertname: StreamlocInputDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, input: /dev/ttyUSB0}
            exp_annotations:
              summary: Input /dev/ttyUSB0 is down
              description: /healthz gives the cause.

  - name: an output that stays down
    interval: 1m
    input_series:
      - series: streamloc_output_connected{instance="pi"}
        values: 1 0x20
      - series: streamloc_output_connected{instance="well"}
        values: 1x20
    alert_rule_test:
      - {alertname: StreamlocOutputDown, eval_time: 9m}
      - alertname: StreamlocOutputDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, instance: pi}
            exp_annotations:
              summary: pi cannot reach its output broker
              description: Events wait in the outbox, and nobody hears of them.

  - name: events that wait although the broker is there
    interval: 1m
    input_series:
      - series: streamloc_outbox_events{instance="pi"}
        values: 0 2x30
      - series: streamloc_output_connected{instance="pi"}
        values: 1x30
      - series: streamloc_outbox_events{instance="offline"}
        values: 0 2x30
      - series: streamloc_output_connected{instance="offline"}
        values: 0x30
    alert_rule_test:
      - {alertname: StreamlocOutboxStuck, eval_time: 10m}
      - alertname: StreamlocOutboxStuck
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, instance: pi}
            exp_annotations:
              summary: The broker is not taking events from pi
              description: Check that its ACL lets the service write to the output topics.

  - name: a probe that goes from stuck to silent, not one that warms up
    interval: 1m
    input_series:
      - series: streamloc_sensor_state{sensor="outlet", state="stuck"}
        values: 1x6 0x20
      - series: streamloc_sensor_state{sensor="outlet", state="silent"}
        values: 0x6 1x20
      - series: streamloc_sensor_state{sensor="new", state="warming_up"}
        values: 1x20
      - series: streamloc_sensor_state{sensor="new", state="silent"}
        values: 0x20
    alert_rule_test:
      - {alertname: StreamlocSensorNotWatching, eval_time: 9m}
      - alertname: StreamlocSensorNotWatching
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, sensor: outlet}
            exp_annotations:
              summary: Sensor outlet would miss a release
              description: It is silent, stuck, out of range or failed, or its clock has stopped. /healthz says which.

  - name: a detector that has failed
    interval: 1m
    input_series:
      - series: streamloc_detector_failures_total{sensor="outlet"}
        values: 0x5 1x10
      - series: streamloc_detector_failures_total{sensor="well"}
        values: 0x15
    alert_rule_test:
      - {alertname: StreamlocDetectorFailed, eval_time: 4m}
      - alertname: StreamlocDetectorFailed
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, sensor: outlet}
            exp_annotations:
              summary: The detector of outlet has failed
              description: The log gives the cause.

  - name: a tenth of garbage, not a hundredth or redeliveries
    interval: 1m
    input_series:
      - series: streamloc_samples_total{sensor="outlet"}
        values: 0+108x40
      - series: streamloc_rejected_total{sensor="outlet", reason="invalid_json"}
        values: 0+12x40
      - series: streamloc_samples_total{sensor="well"}
        values: 0+120x40
      - series: streamloc_rejected_total{sensor="well", reason="invalid_json"}
        values: 0+1x40
      - series: streamloc_rejected_total{sensor="well", reason="redelivered"}
        values: 0+100x40
    alert_rule_test:
      - {alertname: StreamlocSamplesSkipped, eval_time: 10m}
      - alertname: StreamlocSamplesSkipped
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, sensor: outlet}
            exp_annotations:
              summary: Over 1 in 20 samples of outlet are skipped
              description: The monitor page gives the reasons, and streamloc check the raw messages.

  - name: a clock that is ahead, not a logger that counts from zero
    interval: 1m
    input_series:
      - series: streamloc_lag_seconds{sensor="outlet"}
        values: -3600x30
      - series: streamloc_last_sample_timestamp_seconds{sensor="outlet"}
        values: 1790000000+60x30
      - series: streamloc_lag_seconds{sensor="logger"}
        values: 1790000000x30
      - series: streamloc_last_sample_timestamp_seconds{sensor="logger"}
        values: 0+60x30
    alert_rule_test:
      - {alertname: StreamlocLagging, eval_time: 10m}
      - alertname: StreamlocLagging
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, sensor: outlet}
            exp_annotations:
              summary: Samples of outlet are over 5 minutes from the clock
              description: Either the service is behind, or one of the two clocks is wrong.

  - name: a release, not a restart or an unexplained event
    interval: 1m
    input_series:
      - series: streamloc_events_total{sensor="outlet", kind="release"}
        values: 0x5 1x10
      - series: streamloc_events_total{sensor="outlet", kind="unexplained"}
        values: 0x5 1x10
      - series: streamloc_events_total{sensor="restarted", kind="release"}
        values: 4x5 0x10
    alert_rule_test:
      - {alertname: StreamlocRelease, eval_time: 4m}
      - alertname: StreamlocRelease
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: info, sensor: outlet, kind: release}
            exp_annotations:
              summary: A release has passed outlet
              description: The monitor page shows its likely sources.

  - name: many unexplained events, not one
    interval: 1m
    input_series:
      - series: streamloc_events_total{sensor="outlet", kind="unexplained"}
        values: 0+1x20
      - series: streamloc_events_total{sensor="well", kind="unexplained"}
        values: 0 1x20
    alert_rule_test:
      - {alertname: StreamlocOftenUnexplained, eval_time: 2m}
      - alertname: StreamlocOftenUnexplained
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, sensor: outlet, kind: unexplained}
            exp_annotations:
              summary: outlet often sees what no source fits
              description: Clean the probe, or calibrate the network.

  - name: a clock that has stopped
    interval: 1m
    input_series:
      - series: streamloc_sensor_state{sensor="weir", state="clock_stopped"}
        values: 0 1x20
    alert_rule_test:
      - {alertname: StreamlocSensorNotWatching, eval_time: 5m}
      - alertname: StreamlocSensorNotWatching
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, sensor: weir}
            exp_annotations:
              summary: Sensor weir would miss a release
              description: It is silent, stuck, out of range or failed, or its clock has stopped. /healthz says which.

  - name: a broker that has lost our session
    interval: 1m
    input_series:
      - series: streamloc_input_warning{input="hub", kind="session_lost"}
        values: 0 0 1x5
      - series: streamloc_input_warning{input="hub", kind="qos_0"}
        values: 0x7
    alert_rule_test:
      - {alertname: StreamlocInputLosing, eval_time: 1m}
      - alertname: StreamlocInputLosing
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, input: hub, kind: session_lost}
            exp_annotations:
              summary: Input hub may lose samples (session_lost)
              description: /healthz gives the cause and the mend.

  - name: Kafka stays away
    interval: 1m
    input_series:
      - series: streamloc_kafka_connected{instance="worker"}
        values: 1 0x10
      - series: streamloc_kafka_connected{instance="brief"}
        values: 1 0 1x10
    alert_rule_test:
      - {alertname: StreamlocKafkaDown, eval_time: 4m}
      - alertname: StreamlocKafkaDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, instance: worker}
            exp_annotations:
              summary: worker cannot reach Kafka
              description: /healthz gives the cause.

  - name: a gap, not one that a backlog fills
    interval: 1m
    input_series:
      - series: streamloc_missing_seconds{sensor="weir"}
        values: 0 600x10
      - series: streamloc_missing_seconds{sensor="filled"}
        values: 0 600 200 0x8
    alert_rule_test:
      - {alertname: StreamlocSamplesMissing, eval_time: 2m}
      - alertname: StreamlocSamplesMissing
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, sensor: weir}
            exp_annotations:
              summary: A release could have passed weir in a gap
              description: Check its link and its clock, and the broker's queue limit.

  - name: many late samples, not one bad stamp
    interval: 1m
    input_series:
      - series: streamloc_rejected_total{sensor="weir", reason="late"}
        values: 1 1 200x10
      - series: streamloc_rejected_total{sensor="well", reason="wild_time"}
        values: 1 1 2x10
    alert_rule_test:
      - {alertname: StreamlocSamplesOutOfTime, eval_time: 1m}
      - alertname: StreamlocSamplesOutOfTime
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, sensor: weir, reason: late}
            exp_annotations:
              summary: Samples of weir come too late, or with wrong times
              description: Check its link and its clock.

  - name: a tracker that fails
    interval: 1m
    input_series:
      - series: streamloc_tracker_failures_total{instance="pi"}
        values: 0 0 1x10
    alert_rule_test:
      - {alertname: StreamlocTrackerFailed, eval_time: 1m}
      - alertname: StreamlocTrackerFailed
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, instance: pi}
            exp_annotations:
              summary: pi has left evidence out of an incident
              description: Events are not affected. The log gives the cause.

  - name: an incident, not an unexplained one
    interval: 1m
    input_series:
      - series: streamloc_incident_revisions_total{instance="pi", kind="release"}
        values: 0 0 1x20
      - series: streamloc_incident_revisions_total{instance="pi", kind="unexplained"}
        values: 0+1x22
    alert_rule_test:
      - {alertname: StreamlocIncident, eval_time: 1m}
      - alertname: StreamlocIncident
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: info, instance: pi, kind: release}
            exp_annotations:
              summary: An incident at pi is new or revised
              description: The monitor page shows who saw it and its likely sources.
