name: shelfwise

services:
  shelfwise:
    build: ..
    init: true
    restart: unless-stopped
    read_only: true
    tmpfs: ["/tmp:size=1g"]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    ports: ["127.0.0.1:8000:8000"]
    environment:
      SHELFWISE_WORKERS: "2"
      SHELFWISE_REDIS_URL_FILE: /run/secrets/redis-url
      SHELFWISE_API_KEY_FILE: /run/secrets/api-key
      SHELFWISE_ADMIN_KEY_FILE: /run/secrets/admin-key
      SHELFWISE_METRICS_KEY_FILE: /run/secrets/metrics-key
    secrets: [redis-url, api-key, admin-key, metrics-key]
    depends_on:
      redis: {condition: service_healthy}

  redis:
    image: redis:7.4-alpine
    restart: unless-stopped
    user: redis
    command:
      - sh
      - -c
      - >-
        exec redis-server --requirepass "$$(cat /run/secrets/redis-password)"
        --appendonly yes --appendfsync always --maxmemory-policy noeviction
    healthcheck:
      test: ["CMD-SHELL", "REDISCLI_AUTH=$$(cat /run/secrets/redis-password) redis-cli ping | grep -q PONG"]
      interval: 5s
      start_period: 5m
    secrets: [redis-password]
    volumes: ["redis:/data"]

  prometheus:
    image: prom/prometheus:v2.53.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    secrets: [metrics-key]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  grafana:
    image: grafana/grafana:11.3.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana-password
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/shelfwise.json
    secrets: [grafana-password]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

secrets:
  api-key: {file: secrets/api-key}
  admin-key: {file: secrets/admin-key}
  metrics-key: {file: secrets/metrics-key}
  redis-password: {file: secrets/redis-password}
  redis-url: {file: secrets/redis-url}
  grafana-password: {file: secrets/grafana-password}

volumes: {redis: {}, prometheus: {}, grafana: {}}
