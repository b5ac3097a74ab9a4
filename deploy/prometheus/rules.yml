# These rules expect Trigg's scrape job to be named "trigg". They need Prometheus 2.42 or later, for keep_firing_for.
groups:
  - name: trigg-alarms
    rules:
      # Leave this group out if Trigg sends to Alertmanager itself, or each alarm arrives twice.
      #
      # A change of label makes a new alert, and a diagnosis may change as values come: what began as an outlier proves
      # to be a shift. So the summary is dropped from the labels, and so is any kind that may change. After a restart
      # Prometheus shows the old diagnosis beside the new for five minutes; topk takes the one scraped last.
      - alert: TriggAlarm
        expr: |
          (
            topk without (alarm_summary, alarm_url) (1, timestamp(trigg_alarm_info{kind=~"stale|stockout|threshold"}))
            or label_replace(
              topk without (kind, alarm_summary, alarm_url)
                (1, timestamp(trigg_alarm_info{kind!~"stale|stockout|threshold"})),
              "kind", "", "kind", ".*"
            )
          ) unless on (job, instance) trigg_leases
        keep_firing_for: 2m # bridges a restart of Trigg, until TriggDown takes over
        labels: &alarm
          severity: warning
          alarm_summary: ""
          alarm_url: ""
        annotations: &alarm_text
          summary: "{{ $labels.series_name }}: {{ $labels.alarm_summary }}"
          url: "{{ $labels.alarm_url }}"

      # In a cluster a series also moves between workers, and its alarm must not seem to end and begin again.
      - alert: TriggAlarm
        expr: |
          topk without (instance, pod, alarm_summary, alarm_url)
            (1, timestamp(trigg_alarm_info{kind=~"stale|stockout|threshold"}) and on (job, instance) trigg_leases)
          or label_replace(
            topk without (instance, pod, kind, alarm_summary, alarm_url)
              (1, timestamp(trigg_alarm_info{kind!~"stale|stockout|threshold"}) and on (job, instance) trigg_leases),
            "kind", "", "kind", ".*"
          )
        keep_firing_for: 2m
        labels:
          <<: *alarm
          instance: ""
          pod: ""
        annotations: *alarm_text

  - name: trigg-daemon
    rules:
      - alert: TriggDown
        expr: up{job="trigg"} == 0 or absent(up{job="trigg"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Trigg does not answer. Unless it has other workers, no series is being watched.

      - alert: TriggClusterUnsettled
        expr: max by (job) (trigg_ready and on (job, instance) trigg_leases) == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: No worker finds the cluster ready, so some series may not be watched. /readyz says why.

      - alert: TriggDisconnected
        expr: trigg_mqtt_connected == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Trigg is not subscribed to its broker. /readyz says why.

      - alert: TriggQueryFailing
        expr: trigg_query_up == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The query of a feed fails, so its series are not being watched. /readyz says why.

      - alert: TriggCannotWrite
        expr: trigg_state_writable == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Trigg cannot write its state and has stopped taking messages. Check its disk, or its NATS servers.

      - alert: TriggEngineFailing
        expr: trigg_engine_failures > 0
        labels:
          severity: critical
        annotations:
          summary: Trigg's engine has failed on some series, which are not being watched. Their records are kept. See /readyz.

      - alert: TriggRejecting
        expr: |
          sum by (job, feed) (rate(trigg_observations_total{outcome="rejected"}[10m]))
          / sum by (job, feed) (rate(trigg_observations_total[10m])) > 0.01
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of feed {{ $labels.feed }} is rejected. Trigg's page lists the reasons."

      - alert: TriggLateData
        expr: |
          sum by (job, feed) (rate(trigg_observations_total{outcome="late"}[1h]))
          / sum by (job, feed) (rate(trigg_observations_total[1h])) > 0.05
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of feed {{ $labels.feed }} comes after its period has closed. Raise the feed's grace."

      - alert: TriggFallingBehind
        expr: histogram_quantile(0.9, rate(trigg_commit_lag_seconds_bucket[5m])) > 2.5
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Messages wait for seconds before they are committed, and the broker's queue may be growing.

      - alert: TriggFitsFallingBehind
        expr: trigg_fit_queue > 100 and trigg_fit_queue >= trigg_fit_queue offset 15m
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The queue of fits is not shrinking. A series raises no alarm while it waits there.

      - alert: TriggDeliveryFailing
        expr: rate(trigg_delivery_failures_total[2m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Trigg cannot deliver to {{ $labels.receiver }}. Its log has the cause.

      # The second part sees a drop that came before the first scrape.
      - alert: TriggDeliveryDropped
        expr: |
          increase(trigg_delivery_dropped_total[15m]) > 0
          or (trigg_delivery_dropped_total > 0 unless last_over_time(trigg_delivery_dropped_total[1d] offset 15m))
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.receiver }} has refused events for good, so it has missed them. Trigg's log has the cause."

      - alert: TriggReloadRefused
        expr: trigg_config_reload_successful == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Trigg refused its new configuration and is running on the old one. Run trigg check.
