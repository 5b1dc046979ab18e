global:
  scrape_interval: 10s
  scrape_timeout: 5s
  evaluation_interval: 10s

rule_files: [alerts.yml]

scrape_configs:
  # The alerts and the dashboard know the workers by this job name.
  - job_name: tollsplit
    # Compose answers a service's name with the address of each of its containers.
    dns_sd_configs:
      - names: [worker]
        type: A
        port: 6066
        refresh_interval: 10s
    # Under a job name of its own, so that no alert takes it for a worker.
    static_configs:
      - targets: [follower:6067]
        labels: {job: tollsplit-follow}
