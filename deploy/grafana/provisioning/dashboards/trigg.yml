apiVersion: 1
providers:
  - name: Trigg
    folder: Trigg
    type: file
    options:
      path: /etc/grafana/dashboards
