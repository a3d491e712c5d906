# As ../prometheus/prometheus.yml, with the Compose network's names, and quick enough to follow a replay.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [../prometheus/rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: stormdepth
    static_configs:
      - targets: ["stormdepth:9807"]
        labels:
          page: http://127.0.0.1:9807

  - job_name: stormdepth-publisher
    static_configs:
      - targets: ["publisher:9808"]
