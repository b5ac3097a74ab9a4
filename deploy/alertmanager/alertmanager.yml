route:
  receiver: operators
  group_by: [alertname, feed]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 12h

receivers:
  # Alerts show in Alertmanager's own page. To be told of them, add email_configs, slack_configs or the like here.
  - name: operators

inhibit_rules:
  # While Trigg gets no data, that is the news, and not that series have gone quiet.
  - source_matchers: ['alertname =~ "TriggDisconnected|TriggCannotWrite"']
    target_matchers: ['alertname = "TriggAlarm"', 'kind = "stale"']
