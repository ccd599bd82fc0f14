# Moodwave on one host, with its servers, Prometheus and Grafana: see docs/operator/deploy.md.
# The servers' settings, the alerts and the dashboard are the chart's own files.

x-environment: &environment
  MOODWAVE_BUS_URL: kafka://kafka:9092
  MOODWAVE_DATABASE_URL: postgresql://moodwave:${POSTGRES_PASSWORD:?set it in deploy/.env}@postgres:5432/moodwave
  MOODWAVE_REDIS_URL: redis://:${REDIS_PASSWORD:?set it in deploy/.env}@redis:6379

x-mqtt-environment: &mqtt-environment
  <<: *environment
  MOODWAVE_MQTT_URL: mqtt://_platform:${MQTT_PASSWORD:?set it in deploy/.env}@mosquitto:1883
  MOODWAVE_MQTT_PUBLIC_URL: ${MQTT_PUBLIC_URL:-mqtt://127.0.0.1:1883}

x-container: &container
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-moodwave: &moodwave
  <<: *container
  image: moodwave:0.1.0
  env_file: [options/options.env]
  environment: *environment
  volumes: ["./options:/etc/moodwave/options:ro"]
  stop_grace_period: 30s
  depends_on:
    topics: {condition: service_completed_successfully}
    postgres: {condition: service_healthy}
    redis: {condition: service_healthy}

x-unhurried: &unhurried # its results can wait, so on a busy host the others go first
  <<: *moodwave
  cpu_shares: 256

x-once: &once
  <<: *moodwave
  restart: "no"
  healthcheck: {disable: true}

services:
  gateway:
    <<: *moodwave
    command: [run, gateway]
    environment: *mqtt-environment
  api:
    <<: *moodwave
    command: [run, api]
    environment: # it tells each site's contacts of alerts
      <<: *mqtt-environment
      FORWARDED_ALLOW_IPS: ${TRUSTED_PROXIES:-172.29.83.1} # what a proxy on this host comes from
      MOODWAVE_PUBLIC_URL: ${PUBLIC_URL:-}
      MOODWAVE_SMTP_HOST: ${SMTP_HOST:-}
      MOODWAVE_SMTP_PORT: ${SMTP_PORT:-}
      MOODWAVE_SMTP_SECURITY: ${SMTP_SECURITY:-}
      MOODWAVE_SMTP_USER: ${SMTP_USER:-}
      MOODWAVE_SMTP_PASSWORD: ${SMTP_PASSWORD:-}
      MOODWAVE_SMTP_FROM: ${SMTP_FROM:-}
      MOODWAVE_PUSH_CONTACT: ${PUSH_CONTACT:-}
      MOODWAVE_WEBHOOK_NETWORKS: ${WEBHOOK_NETWORKS:-}
      MOODWAVE_SECRET_KEY: ${SECRET_KEY:-}
      MOODWAVE_REQUIRE_SECOND_FACTOR: ${REQUIRE_SECOND_FACTOR:-}
      MOODWAVE_OIDC_ISSUER: ${OIDC_ISSUER:-}
      MOODWAVE_OIDC_CLIENT_ID: ${OIDC_CLIENT_ID:-}
      MOODWAVE_OIDC_CLIENT_SECRET: ${OIDC_CLIENT_SECRET:-}
      MOODWAVE_OIDC_ACR: ${OIDC_ACR:-}
      MOODWAVE_OIDC_CA_FILE: ${OIDC_CA_FILE:-}
    ports: ["127.0.0.1:8080:8080"]
    tmpfs: []
    volumes:
      - ./options:/etc/moodwave/options:ro
      - data:/data # erasures and corrections rewrite the archive
      - /tmp # on disk, because exports are built here
  archive:
    <<: *unhurried
    command: [run, archive]
    volumes: ["./options:/etc/moodwave/options:ro", "data:/data"]
  denoise: {<<: *moodwave, command: [run, denoise]}
  features: {<<: *moodwave, command: [run, features]}
  identify: {<<: *moodwave, command: [run, identify]}
  mood: {<<: *moodwave, command: [run, mood]}
  cardiac: {<<: *unhurried, command: [run, cardiac]}
  activity: {<<: *unhurried, command: [run, activity]}
  fusion: {<<: *unhurried, command: [run, fusion]}
  playlist: {<<: *moodwave, command: [run, playlist]}
  neurofeedback: {<<: *moodwave, command: [run, neurofeedback]}
  views: {<<: *unhurried, command: [run, views]}

  backup:
    <<: *unhurried
    command: [archive, backup, /backups, "--every-hours=${BACKUP_EVERY_HOURS:-24}", "--keep=${BACKUP_KEEP:-7}"]
    healthcheck: {disable: true}
    volumes: ["./options:/etc/moodwave/options:ro", "data:/data", "${BACKUPS:-backups}:/backups"]
  topics:
    <<: *once
    command: [prepare, topics]
    depends_on:
      kafka: {condition: service_healthy}
  accounts:
    <<: *once
    command: [prepare, mosquitto, /data/security.json]
    environment: *mqtt-environment
    volumes: ["accounts:/data"]
    depends_on:
      postgres: {condition: service_healthy} # the accounts are rebuilt from the record

  kafka:
    <<: *container
    image: apache/kafka:4.1.1
    command: [sh, /etc/moodwave/kafka.sh, kafka]
    tmpfs: ["/tmp:exec"] # Kafka unpacks its compression libraries here
    volumes: ["../helm/moodwave/files:/etc/moodwave:ro", "kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, bash, -c, "</dev/tcp/127.0.0.1/9092"]
      interval: 5s
      start_period: 2m
  mosquitto:
    <<: *container
    image: eclipse-mosquitto:2.0
    command: [mosquitto, -c, /etc/moodwave/mosquitto.conf]
    user: "10001:10001" # the owner of the accounts file
    ports: ["127.0.0.1:1883:1883"]
    volumes: ["../helm/moodwave/files:/etc/moodwave:ro", "accounts:/accounts"]
    depends_on:
      accounts: {condition: service_completed_successfully}
  postgres:
    <<: *container
    image: postgres:17.10-bookworm
    command: [postgres, -c, log_error_verbosity=terse] # the detail of an error quotes the row
    user: postgres
    environment:
      POSTGRES_USER: moodwave
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD}
      POSTGRES_INITDB_ARGS: --data-checksums
    tmpfs: [/tmp, "/var/run/postgresql:mode=1777"]
    shm_size: 256mb
    volumes: ["postgres:/var/lib/postgresql/data"]
    stop_grace_period: 1m
    healthcheck: # over TCP, because the server that sets up a new volume answers on the socket
      test: [CMD, pg_isready, --host=127.0.0.1, --username=moodwave]
      interval: 5s
      start_period: 2m
  redis:
    <<: *container
    image: redis:7.4-alpine
    command: [redis-server, /etc/moodwave/redis.conf, --requirepass, "${REDIS_PASSWORD}"]
    user: redis
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD}
    volumes: ["../helm/moodwave/files:/etc/moodwave:ro", "redis:/data"]
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 5s
      start_period: 2m

  prometheus:
    <<: *container
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../helm/moodwave/files/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
  grafana:
    <<: *container
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in deploy/.env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/moodwave.yml:ro
      - ./grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/moodwave.yml:ro
      - ../helm/moodwave/files/dashboard.json:/etc/moodwave/dashboard.json:ro
      - grafana:/var/lib/grafana

networks:
  default:
    ipam:
      config: [{subnet: "${SUBNET:-172.29.83.0/24}"}] # so that the host's address is known

volumes:
  accounts:
  backups:
  data:
  grafana:
  kafka:
  postgres:
  prometheus:
  redis:
