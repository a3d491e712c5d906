# docker compose -p stormdepth -f deploy/compose.yaml up --build
x-stormdepth: &stormdepth
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes: ["kernel-cache:/var/cache/stormdepth"]
  depends_on:
    kafka:
      condition: service_healthy

services:
  kafka:
    image: apache/kafka:4.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 15s
      timeout: 15s
      retries: 10

  stormdepth:
    <<: *stormdepth
    restart: unless-stopped
    command: [run, --kafka, "kafka:19092"]
    ports: ["127.0.0.1:9807:9807"]

  # Replays the demo's storms from 2020 on, a fix for each scrape. For real storms, use
  # [publish, --kafka, "kafka:19092", --reference, FILE, --watch, URL, --listen, "0.0.0.0:9808"].
  publisher:
    <<: *stormdepth
    restart: on-failure
    healthcheck:
      disable: true
    command: >-
      publish --kafka kafka:19092 --live --rate 0.2 --listen 0.0.0.0:9808 --since 2020
      /usr/share/stormdepth/demo-storms.csv.gz
      --reference /usr/share/stormdepth/demo-storms.csv.gz --reference-until 2019

  prometheus:
    image: prom/prometheus:v2.53.4
    restart: unless-stopped
    command: [--config.file=/deploy/compose/prometheus.yml, --storage.tsdb.path=/prometheus]
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./compose:/deploy/compose:ro", "./prometheus:/deploy/prometheus:ro", "prometheus:/prometheus"]

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    command: [--config.file=/deploy/alertmanager.yml, --storage.path=/alertmanager, --data.retention=1440h]
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["./alertmanager:/deploy:ro", "alertmanager:/alertmanager"]

  grafana:
    image: grafana/grafana:12.3.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      PROMETHEUS_URL: http://prometheus:9090
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/stormdepth/dashboards/replay.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/stormdepth/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  kafka:
  kernel-cache:
  prometheus:
  alertmanager:
  grafana:
