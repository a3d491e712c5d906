# For a daemon, Prometheus and Alertmanager on one machine.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

scrape_configs:
  - job_name: stormdepth
    static_configs:
      - targets: ["127.0.0.1:9807"]
        labels:
          # Where people's browsers reach this daemon. Alerts link to it.
          page: http://127.0.0.1:9807

  # `stormdepth publish --watch ... --listen 127.0.0.1:9808`. If there never is one, no rule minds.
  - job_name: stormdepth-publisher
    static_configs:
      - targets: ["127.0.0.1:9808"]
