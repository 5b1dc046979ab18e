# The whole system on one machine, with no logins. docs/deploy.md is the guide. The profile adds made-up traffic:
#   docker compose --profile demo up --build --detach --scale worker=3
name: tollsplit

x-tollsplit: &tollsplit
  build:
    context: .
    dockerfile: deploy/Dockerfile
  environment:
    TOLLSPLIT_BROKER: kafka:19092
    TOLLSPLIT_PREFIX: tollsplit
  depends_on:
    kafka:
      condition: service_healthy
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  restart: unless-stopped

# The folder of config.toml, whole: it may name rule files, and an editor that saves by renaming leaves a mounted file stale.
x-config: &config ./tollsplit/demo:/etc/tollsplit:ro

services:
  kafka:
    image: apache/kafka:4.1.1
    ports: ["127.0.0.1:9092:9092"]
    environment:
      CLUSTER_ID: dG9sbHNwbGl0LWxvY2FsMQ
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      # A client is told the address of the listener that it came in by, so the host needs one of its own.
      KAFKA_LISTENERS: CONTAINERS://:19092,HOST://:9092,CONTROLLER://127.0.0.1:19093
      KAFKA_ADVERTISED_LISTENERS: CONTAINERS://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTAINERS:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:19093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      # Kafka's own topics ask for three brokers unless they are told otherwise.
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "127.0.0.1:9092"]
      interval: 15s
      timeout: 15s
      start_period: 2m
    stop_grace_period: 1m
    restart: unless-stopped

  # No port on the host, so that there can be any number. Each takes a folder of its own in the one volume.
  worker:
    <<: *tollsplit
    command:
      - worker
      - --config=/etc/tollsplit/config.toml
      - --data-dir=/var/lib/tollsplit
      - --share-data-dir
      - --host=0.0.0.0
      - --port=6066
    volumes: [*config, "workers:/var/lib/tollsplit"]
    healthcheck:
      test: [CMD, python, /opt/tollsplit/probe.py, "6066", /readyz]
      interval: 10s
      timeout: 5s
      start_period: 10m
    stop_grace_period: 30s

  # It sends whatever is written to the inbox. For your own switches, mount their folder there instead, read-only.
  follower:
    <<: *tollsplit
    command: [publish, cdrs, --follow, /var/spool/tollsplit, --data-dir=/var/lib/tollsplit, --host=0.0.0.0, --port=6067]
    volumes: ["inbox:/var/spool/tollsplit:ro", "follower:/var/lib/tollsplit"]
    healthcheck:
      test: [CMD, python, /opt/tollsplit/probe.py, "6067", /readyz]
      interval: 10s
      timeout: 5s
      start_period: 2m

  traffic:
    <<: *tollsplit
    profiles: [demo]
    command: [demo, --traffic-only, --to=/var/spool/tollsplit]
    volumes: ["inbox:/var/spool/tollsplit"]
    healthcheck:
      test: [CMD, tollsplit, status, --max-quiet=120]
      interval: 30s
      timeout: 30s
      start_period: 2m

  page:
    <<: *tollsplit
    command: [serve, --config=/etc/tollsplit/config.toml, --host=0.0.0.0, --port=8080]
    ports: ["127.0.0.1:8080:8080"]
    volumes: [*config]
    healthcheck:
      test: [CMD, python, /opt/tollsplit/probe.py, "8080", /healthz]
      interval: 10s
      timeout: 5s
      start_period: 2m

  prometheus:
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=35d
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]
      interval: 10s
      timeout: 5s
      start_period: 1m
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.2.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/tollsplit.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    volumes:
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on:
      prometheus:
        condition: service_healthy
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      timeout: 5s
      start_period: 2m
    restart: unless-stopped

volumes:
  kafka:
  workers:
  inbox:
  follower:
  prometheus:
  grafana:
