global:
  scrape_interval: 5s
  scrape_timeout: 4s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: cuttlefish
    file_sd_configs:
      - files: [/prometheus/targets.yml]
    # validator-2:9000 becomes job="validator", instance="validator-2".
    relabel_configs:
      - {source_labels: [__address__], regex: "([a-z]+).*", target_label: job}
      - {source_labels: [__address__], regex: "(.*):.*", target_label: instance}
