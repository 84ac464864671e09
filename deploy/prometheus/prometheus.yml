global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: shelfwise
    authorization: {credentials_file: /run/secrets/metrics-key}
    # One target for each replica: latency and degraded answers are counted per replica.
    dns_sd_configs:
      - {names: [shelfwise], type: A, port: 8000}
