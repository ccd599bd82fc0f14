global:
  scrape_interval: 10s # a stalled service says so for at least this long before it exits

rule_files: [alerts.yml]

scrape_configs:
  - job_name: moodwave
    honor_labels: true
    dns_sd_configs: # a Compose service's name resolves to all its replicas
      - type: A
        port: 9100
        names: [gateway, api, archive, denoise, features, identify, mood, cardiac, activity,
                fusion, playlist, neurofeedback, views]
    relabel_configs:
      - source_labels: [__meta_dns_name]
        target_label: service
