# As prometheus.yml, for compose.cluster.yaml. Each worker exports only its own series, so all are scraped.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: [alertmanager:9093]

scrape_configs:
  - job_name: trigg
    authorization:
      credentials_file: /run/secrets/trigg_token
    dns_sd_configs:
      - { names: [trigg], type: A, port: 9847, refresh_interval: 10s }
