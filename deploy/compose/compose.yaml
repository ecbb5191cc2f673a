# A demonstration, published on loopback only:
#   docker compose -f deploy/compose/compose.yaml up --build
# Grafana is on port 3000, errd on 3773, Prometheus on 9090 and Alertmanager on 9093.
name: errd

services:
  producer:
    image: docker.io/library/busybox:1.37
    init: true
    command: [sh, -c, "while :; do sh /producer.sh 2>> /logs/sync.log; sleep 2; done"]
    volumes:
      - ./producer.sh:/producer.sh:ro
      - logs:/logs

  errd:
    build: ../..
    image: errd
    environment:
      ERRD_CONFIG: /etc/errd.toml
    read_only: true
    cap_drop: [ALL]
    ports: ["127.0.0.1:3773:3773"]
    volumes:
      - ./errd.toml:/etc/errd.toml:ro
      - logs:/logs:ro
      - store:/var/lib/errd

  prometheus:
    image: docker.io/prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/rules.yml:/etc/prometheus/errd/rules.yml:ro

  alertmanager:
    image: docker.io/prom/alertmanager:v0.28.1
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro

  grafana:
    image: docker.io/grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/errd/errors.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ../../dashboards/provisioning:/etc/grafana/provisioning:ro
      - ../../dashboards:/etc/grafana/errd:ro

volumes:
  logs:
  store:
