# docs/deployment.md has the steps. Every port is published on this machine's loopback only.
name: trigg

services:
  mosquitto:
    image: eclipse-mosquitto:2.0
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto/compose.conf:/mosquitto/config/mosquitto.conf:ro
      - ./mosquitto/trigg.conf:/mosquitto/config/conf.d/trigg.conf:ro
      - mosquitto:/mosquitto/data

  trigg:
    build: { context: .., dockerfile: deploy/Dockerfile }
    image: trigg:0.1.0
    restart: unless-stopped
    depends_on: [mosquitto]
    environment: { TRIGG_MQTT_URL: "mqtt://mosquitto:1883" }
    secrets: [trigg_token]
    ports: ["127.0.0.1:9847:9847"]
    volumes:
      - ./trigg.toml:/etc/trigg/trigg.toml:ro
      - trigg:/var/lib/trigg
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 2m

  prometheus:
    image: prom/prometheus:v2.53.0
    restart: unless-stopped
    secrets: [trigg_token]
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  alertmanager:
    image: prom/alertmanager:v0.27.0
    restart: unless-stopped
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./alertmanager:/etc/alertmanager:ro
      - alertmanager:/alertmanager

  grafana:
    image: grafana/grafana:11.6.0
    restart: unless-stopped
    environment: { GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana_password }
    secrets: [grafana_password]
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

secrets:
  trigg_token: { file: ./secrets/trigg_token }
  grafana_password: { file: ./secrets/grafana_password }

volumes:
  mosquitto:
  trigg:
  prometheus:
  alertmanager:
  grafana:
