groups:
  - name: streamloc
    rules:
      - alert: StreamlocDown
        expr: up{job="streamloc"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          description: Check its power and its link, then journalctl -u streamloc.

      - alert: StreamlocRestarting
        expr: changes(process_start_time_seconds{job="streamloc"}[1h]) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting"
          description: The log gives the cause before each start.

      - alert: StreamlocStoreUnwritable
        expr: streamloc_store_writable == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write its store"
          description: No samples are taken meanwhile. Free some space, or replace the card.

      - alert: StreamlocInputDown
        expr: streamloc_input_connected == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Input {{ $labels.input }} is down"
          description: /healthz gives the cause.

      - alert: StreamlocInputLosing
        expr: streamloc_input_warning == 1
        labels: {severity: warning}
        annotations:
          summary: "Input {{ $labels.input }} may lose samples ({{ $labels.kind }})"
          description: /healthz gives the cause and the mend.

      - alert: StreamlocKafkaDown
        expr: streamloc_kafka_connected == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach Kafka"
          description: /healthz gives the cause.

      - alert: StreamlocOutputDown
        expr: streamloc_output_connected == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach its output broker"
          description: Events wait in the outbox, and nobody hears of them.

      - alert: StreamlocOutboxStuck
        expr: streamloc_outbox_events > 0 and streamloc_output_connected == 1
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "The broker is not taking events from {{ $labels.instance }}"
          description: Check that its ACL lets the service write to the output topics.

      # The state is left out, so that a probe that goes from one fault to another still alerts.
      - alert: StreamlocSensorNotWatching
        expr: >-
          max without (state) (streamloc_sensor_state{state=~"silent|stuck|out_of_range|clock_stopped|failed"})
          == 1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Sensor {{ $labels.sensor }} would miss a release"
          description: It is silent, stuck, out of range or failed, or its clock has stopped. /healthz says which.

      # A backlog that fills the gap in time raises no alert.
      - alert: StreamlocSamplesMissing
        expr: streamloc_missing_seconds > 60
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: "A release could have passed {{ $labels.sensor }} in a gap"
          description: Check its link and its clock, and the broker's queue limit.

      - alert: StreamlocSamplesOutOfTime
        expr: increase(streamloc_rejected_total{reason=~"late|wild_time"}[15m]) > 10
        labels: {severity: warning}
        annotations:
          summary: "Samples of {{ $labels.sensor }} come too late, or with wrong times"
          description: Check its link and its clock.

      - alert: StreamlocTrackerFailed
        expr: increase(streamloc_tracker_failures_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has left evidence out of an incident"
          description: Events are not affected. The log gives the cause.

      - alert: StreamlocDetectorFailed
        expr: increase(streamloc_detector_failures_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The detector of {{ $labels.sensor }} has failed"
          description: The log gives the cause.

      - alert: StreamlocSamplesSkipped
        expr: >-
          sum without (reason) (rate(streamloc_rejected_total{reason!~"retained|redelivered|duplicate"}[15m]))
          > 0.05 * rate(streamloc_samples_total[15m])
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Over 1 in 20 samples of {{ $labels.sensor }} are skipped"
          description: The monitor page gives the reasons, and streamloc check the raw messages.

      # Times below 2^28 are on a logger's own clock, where lag means nothing.
      - alert: StreamlocLagging
        expr: abs(streamloc_lag_seconds) > 300 and streamloc_last_sample_timestamp_seconds > 2^28
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Samples of {{ $labels.sensor }} are over 5 minutes from the clock"
          description: Either the service is behind, or one of the two clocks is wrong.

      - alert: StreamlocRelease
        expr: increase(streamloc_events_total{kind="release"}[10m]) > 0
        labels: {severity: info}
        annotations:
          summary: "A release has passed {{ $labels.sensor }}"
          description: The monitor page shows its likely sources.

      - alert: StreamlocIncident
        expr: increase(streamloc_incident_revisions_total{kind="release"}[10m]) > 0
        labels: {severity: info}
        annotations:
          summary: "An incident at {{ $labels.instance }} is new or revised"
          description: The monitor page shows who saw it and its likely sources.

      - alert: StreamlocOftenUnexplained
        expr: increase(streamloc_events_total{kind="unexplained"}[6h]) > 5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.sensor }} often sees what no source fits"
          description: Clean the probe, or calibrate the network.
