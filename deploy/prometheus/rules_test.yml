# promtool test rules deploy/prometheus/rules_test.yml
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: an alarm fires at once with its summary and link, and ends two minutes after its episode
    interval: 1m
    input_series:
      - series: 'trigg_alarm_info{feed="sales", sku="tea", kind="level_shift", series_name="sku=tea", alarm_summary="About 45% below forecast", alarm_url="http://trigg/series/1f"}'
        values: _ 1 1 stale
      - series: 'trigg_alarm_info{feed="tills", kind="stale", series_name="tills", alarm_summary="No data"}'
        values: _ _ _ _ _ _ 1
    alert_rule_test:
      - { eval_time: 0m, alertname: TriggAlarm }
      - eval_time: 1m
        alertname: TriggAlarm
        exp_alerts:
          - exp_labels: { severity: warning, feed: sales, sku: tea, series_name: sku=tea }
            exp_annotations: { summary: "sku=tea: About 45% below forecast", url: "http://trigg/series/1f" }
      - { eval_time: 5m, alertname: TriggAlarm }
      - eval_time: 6m
        alertname: TriggAlarm
        exp_alerts:
          - exp_labels: { severity: warning, feed: tills, kind: stale, series_name: tills }
            exp_annotations: { summary: "tills: No data", url: "" }

  - name: a restart of Trigg leaves the alert as it was, and ALERTS has its labels and no others
    interval: 1m
    input_series:
      - series: 'trigg_alarm_info{instance="a", feed="sales", kind="drift", series_name="tea", alarm_summary="Low"}'
        values: 1 1 stale _ 1 1
    promql_expr_test:
      - eval_time: 5m
        expr: count_over_time(ALERTS{alertname="TriggAlarm"}[330s])
        exp_samples:
          - labels: '{alertname="TriggAlarm", alertstate="firing", severity="warning", instance="a", feed="sales", series_name="tea"}'
            value: 6

  - name: after a restart of Prometheus, which marks nothing as stale, the latest diagnosis is the alert
    interval: 1m
    input_series:
      - { series: 'trigg_leases{instance="w"}', values: 1x4 }
      - { series: 'trigg_alarm_info{series_name="tea", kind="outlier", alarm_summary="A dip"}', values: 1 _ _ _ }
      - { series: 'trigg_alarm_info{series_name="tea", kind="level_shift", alarm_summary="40% low"}', values: _ 1 _ _ }
      - { series: 'trigg_alarm_info{series_name="tea", kind="level_shift", alarm_summary="45% low"}', values: _ _ 1 1 }
      - { series: 'trigg_alarm_info{series_name="tea", kind="stockout", alarm_summary="3 days left"}', values: 1 _ _ _ }
      - { series: 'trigg_alarm_info{series_name="tea", kind="stockout", alarm_summary="2 days left"}', values: _ _ 1 1 }
      - { series: 'trigg_alarm_info{instance="w", series_name="jam", kind="outlier", alarm_summary="Up"}', values: 1 _ _ _ }
      - { series: 'trigg_alarm_info{instance="w", series_name="jam", kind="drift", alarm_summary="Rising"}', values: _ _ 1 1 }
    alert_rule_test:
      - eval_time: 3m
        alertname: TriggAlarm
        exp_alerts:
          - exp_labels: { severity: warning, series_name: tea }
            exp_annotations: { summary: "tea: 45% low", url: "" }
          - exp_labels: { severity: warning, series_name: tea, kind: stockout }
            exp_annotations: { summary: "tea: 2 days left", url: "" }
          - exp_labels: { severity: warning, series_name: jam }
            exp_annotations: { summary: "jam: Rising", url: "" }

  - name: alarms that have no series of their own, and only some of the labels, are each an alert
    interval: 1m
    input_series:
      - { series: 'trigg_alarm_info{feed="f", kind="stale", series_name="f", alarm_summary="No data"}', values: 1 }
      - { series: 'trigg_alarm_info{feed="f", kind="drift", series_name="f", alarm_summary="All low"}', values: 1 }
      - { series: 'trigg_alarm_info{feed="f", store="7", kind="drift", series_name="store=7", alarm_summary="Low"}', values: 1 }
    alert_rule_test:
      - eval_time: 0m
        alertname: TriggAlarm
        exp_alerts:
          - exp_labels: { severity: warning, feed: f, kind: stale, series_name: f }
            exp_annotations: { summary: "f: No data", url: "" }
          - exp_labels: { severity: warning, feed: f, series_name: f }
            exp_annotations: { summary: "f: All low", url: "" }
          - exp_labels: { severity: warning, feed: f, store: "7", series_name: store=7 }
            exp_annotations: { summary: "store=7: Low", url: "" }

  - name: one dropped delivery fires for a quarter of an hour, even if it came before the first scrape
    interval: 1m
    input_series:
      - { series: 'trigg_delivery_dropped_total{receiver="webhook/ops"}', values: 0x4 1x30 }
      - { series: 'trigg_delivery_dropped_total{receiver="mqtt"}', values: _x5 2x30 }
      - { series: 'trigg_delivery_dropped_total{receiver="webhook/well"}', values: 0x35 }
    alert_rule_test:
      - { eval_time: 4m, alertname: TriggDeliveryDropped }
      - eval_time: 6m
        alertname: TriggDeliveryDropped
        exp_alerts:
          - exp_labels: { severity: warning, receiver: webhook/ops }
            exp_annotations: { summary: "webhook/ops has refused events for good, so it has missed them. Trigg's log has the cause." }
          - exp_labels: { severity: warning, receiver: mqtt }
            exp_annotations: { summary: "mqtt has refused events for good, so it has missed them. Trigg's log has the cause." }
      - { eval_time: 25m, alertname: TriggDeliveryDropped }

  - name: an alarm whose series moves between workers, with a gap or an overlap, stays one alert
    interval: 1m
    input_series:
      - { series: 'trigg_leases{instance="a", kind="partition"}', values: 1x9 }
      - { series: 'trigg_leases{instance="b", kind="partition"}', values: 1x9 }
      - series: 'trigg_alarm_info{instance="a", feed="sales", series_name="tea", alarm_summary="Low"}'
        values: 1 1 stale _ 1 1 stale
      - series: 'trigg_alarm_info{instance="b", feed="sales", series_name="tea", alarm_summary="Low"}'
        values: _ _ _ 1 1 stale
    alert_rule_test:
      - eval_time: 2m
        alertname: TriggAlarm
        exp_alerts: &moving
          - exp_labels: { severity: warning, feed: sales, series_name: tea }
            exp_annotations: { summary: "tea: Low", url: "" }
      - { eval_time: 4m, alertname: TriggAlarm, exp_alerts: *moving }
      - { eval_time: 8m, alertname: TriggAlarm }

  - name: a cluster is unsettled only if no worker finds it ready
    interval: 1m
    input_series:
      - { series: 'trigg_leases{instance="a"}', values: 1x20 }
      - { series: 'trigg_leases{instance="b"}', values: 1x20 }
      - { series: 'trigg_ready{instance="a"}', values: 0x20 }
      - { series: 'trigg_ready{instance="b"}', values: 1x9 0x10 }
    alert_rule_test:
      - { eval_time: 9m, alertname: TriggClusterUnsettled }
      - eval_time: 16m
        alertname: TriggClusterUnsettled
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "No worker finds the cluster ready, so some series may not be watched. /readyz says why." }

  - name: a restart is not an outage, but two minutes down is
    interval: 1m
    input_series:
      - { series: 'up{job="trigg"}', values: 1 0 1 0 0 0 }
    alert_rule_test:
      - { eval_time: 1m, alertname: TriggDown }
      - eval_time: 5m
        alertname: TriggDown
        exp_alerts: &down
          - exp_labels: { severity: critical, job: trigg }
            exp_annotations: { summary: "Trigg does not answer. Unless it has other workers, no series is being watched." }

  - name: a target that has vanished is down
    interval: 1m
    alert_rule_test:
      - { eval_time: 5m, alertname: TriggDown, exp_alerts: *down }

  - name: faults that last fire
    interval: 1m
    input_series:
      - { series: trigg_mqtt_connected, values: 1x4 0x40 }
      - { series: trigg_state_writable, values: 1x4 0x40 }
      - { series: trigg_engine_failures, values: 0x4 2x40 }
      - { series: 'trigg_query_up{feed="disk"}', values: 1x4 0x40 }
      - { series: trigg_config_reload_successful, values: 1x4 0x40 }
      - { series: trigg_fit_queue, values: 200+10x45 }
      - { series: 'trigg_delivery_failures_total{receiver="webhook/ops"}', values: 0+2x45 }
      - { series: 'trigg_observations_total{feed="sales", outcome="accepted"}', values: 0+65x45 }
      - { series: 'trigg_observations_total{feed="sales", outcome="rejected"}', values: 0+25x45 }
      - { series: 'trigg_observations_total{feed="sales", outcome="late"}', values: 0+10x45 }
      - { series: 'trigg_commit_lag_seconds_bucket{le="2.5"}', values: 0+10x45 }
      - { series: 'trigg_commit_lag_seconds_bucket{le="10.0"}', values: 0+100x45 }
      - { series: 'trigg_commit_lag_seconds_bucket{le="+Inf"}', values: 0+100x45 }
    alert_rule_test:
      - { eval_time: 4m, alertname: TriggEngineFailing }
      - eval_time: 5m
        alertname: TriggEngineFailing
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: Trigg's engine has failed on some series, which are not being watched. Their records are kept. See /readyz.
      - { eval_time: 9m, alertname: TriggQueryFailing }
      - eval_time: 10m
        alertname: TriggQueryFailing
        exp_alerts:
          - exp_labels: { severity: warning, feed: disk }
            exp_annotations:
              summary: The query of a feed fails, so its series are not being watched. /readyz says why.
      - { eval_time: 6m, alertname: TriggDisconnected }
      - eval_time: 7m
        alertname: TriggDisconnected
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: Trigg is not subscribed to its broker. /readyz says why. }
      - eval_time: 6m
        alertname: TriggCannotWrite
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "Trigg cannot write its state and has stopped taking messages. Check its disk, or its NATS servers." }
      - eval_time: 10m
        alertname: TriggReloadRefused
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: Trigg refused its new configuration and is running on the old one. Run trigg check. }
      - eval_time: 40m
        alertname: TriggRejecting
        exp_alerts:
          - exp_labels: { severity: warning, feed: sales }
            exp_annotations: { summary: 25% of feed sales is rejected. Trigg's page lists the reasons. }
      - eval_time: 40m
        alertname: TriggLateData
        exp_alerts:
          - exp_labels: { severity: warning, feed: sales }
            exp_annotations: { summary: 10% of feed sales comes after its period has closed. Raise the feed's grace. }
      - eval_time: 40m
        alertname: TriggFallingBehind
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "Messages wait for seconds before they are committed, and the broker's queue may be growing." }
      - eval_time: 40m
        alertname: TriggFitsFallingBehind
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: The queue of fits is not shrinking. A series raises no alarm while it waits there. }
      - eval_time: 40m
        alertname: TriggDeliveryFailing
        exp_alerts:
          - exp_labels: { severity: warning, receiver: webhook/ops }
            exp_annotations: { summary: Trigg cannot deliver to webhook/ops. Its log has the cause. }

  - name: a stray bad message, a quick commit, a draining queue and one failed delivery fire nothing
    interval: 1m
    input_series:
      - { series: 'up{job="trigg"}', values: 1x45 }
      - { series: trigg_fit_queue, values: 9000-100x45 }
      - { series: 'trigg_delivery_failures_total{receiver="webhook/ops"}', values: 0x38 1x7 }
      - { series: 'trigg_observations_total{feed="sales", outcome="accepted"}', values: 0+1000x45 }
      - { series: 'trigg_observations_total{feed="sales", outcome="rejected", lease="intake-main"}', values: 0+1x45 }
      - { series: 'trigg_observations_total{feed="sales", outcome="late"}', values: 0+1x45 }
      - { series: 'trigg_observations_total{feed="idle", outcome="rejected"}', values: 0x45 }
      - { series: 'trigg_commit_lag_seconds_bucket{le="2.5"}', values: 0+99x45 }
      - { series: 'trigg_commit_lag_seconds_bucket{le="+Inf"}', values: 0+100x45 }
    promql_expr_test:
      - { eval_time: 40m, expr: 'ALERTS{alertstate="firing"}', exp_samples: [] }
