global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs: [{targets: ["alertmanager:9093"]}]

scrape_configs:
  - job_name: driftbell
    static_configs:
      - targets: ["driftbell:9747"]
        # Alerts link to the page at this address, so give the one that browsers use.
        labels: {instance: "localhost:9747"}
