# Three workers on three NATS servers, to try a cluster on one machine. docs/deployment.md has the steps.
name: trigg-cluster

x-nats: &nats
  image: nats:2.15-alpine
  restart: unless-stopped
  command: [--config, /etc/nats/nats.conf]

services:
  nats-a:
    <<: *nats
    environment: { NATS_NAME: nats-a }
    volumes: ["./nats:/etc/nats:ro", "nats-a:/data"]

  nats-b:
    <<: *nats
    environment: { NATS_NAME: nats-b }
    volumes: ["./nats:/etc/nats:ro", "nats-b:/data"]

  nats-c:
    <<: *nats
    environment: { NATS_NAME: nats-c }
    volumes: ["./nats:/etc/nats:ro", "nats-c:/data"]

  trigg:
    build: { context: .., dockerfile: deploy/Dockerfile }
    image: trigg:0.1.0
    restart: unless-stopped
    deploy: { replicas: 3 }
    depends_on: [mosquitto, nats-a, nats-b, nats-c]
    secrets: [trigg_token]
    ports: ["127.0.0.1:9847-9849:9847"]
    volumes:
      - ./trigg.cluster.toml:/etc/trigg/trigg.toml:ro
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 2m

  mosquitto:
    extends: { file: compose.yaml, service: mosquitto }

  prometheus:
    extends: { file: compose.yaml, service: prometheus }
    command: [--config.file=/etc/prometheus/cluster.yml, --storage.tsdb.path=/prometheus]

  alertmanager:
    extends: { file: compose.yaml, service: alertmanager }

  grafana:
    extends: { file: compose.yaml, service: grafana }

secrets:
  trigg_token: { file: ./secrets/trigg_token }
  grafana_password: { file: ./secrets/grafana_password }

volumes:
  nats-a:
  nats-b:
  nats-c:
  mosquitto:
  prometheus:
  alertmanager:
  grafana:
