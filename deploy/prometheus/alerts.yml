# Each runbook_url is relative to the checkout. Put the address of your own copy in front of it.
groups:
  - name: tollsplit
    rules:
      - alert: TollsplitWorkerDown
        expr: up{job="tollsplit"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Worker {{ $labels.instance }} is dead or frozen.
          runbook_url: docs/runbook.md#tollsplitworkerdown

      # A stopped container leaves service discovery, and then has no `up` to be 0.
      - alert: TollsplitNoWorkerReady
        expr: absent(tollsplit_ready{job="tollsplit"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No worker is ready, so nothing is being billed.
          runbook_url: docs/runbook.md#tollsplitnoworkerready

      # Such a worker measures no lag, so the alerts on lag can't see its partitions.
      - alert: TollsplitWorkerNotReady
        expr: tollsplit_ready == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Worker {{ $labels.instance }} is still recovering, or can't reach Kafka.
          runbook_url: docs/runbook.md#tollsplitworkernotready

      - alert: TollsplitStalled
        expr: |
          max by (job, instance) (tollsplit_lag_seconds) > 120
          unless on (job, instance) changes(tollsplit_last_commit_timestamp_seconds[2m]) > 0
          unless on (job, instance) increase(tollsplit_cdrs_total{outcome="rejected"}[2m]) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Worker {{ $labels.instance }} has work waiting and commits nothing.
          runbook_url: docs/runbook.md#tollsplitstalled

      - alert: TollsplitLagGrowing
        expr: |
          max by (job, stage) (tollsplit_lag_seconds) > 60
          and sum by (job, stage) (deriv(tollsplit_lag_records[10m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.stage }} stage is over a minute behind, and losing ground.
          runbook_url: docs/runbook.md#tollsplitlaggrowing

      - alert: TollsplitRejectsRising
        expr: |
          sum by (job, reason) (increase(tollsplit_rejects_total[15m])) >= 10
          > on (job) group_left () (0.01 * sum by (job) (increase(tollsplit_cdrs_total[15m])))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of records are rejected as {{ $labels.reason }}.
          runbook_url: docs/runbook.md#tollsplitrejectsrising

      # Toll-free minutes are always unknown, so each state is compared with its own last day.
      - alert: TollsplitUnknownMinutesRising
        expr: |
          sum by (job, state) (rate(tollsplit_usage_seconds_total{evidence="unknown"}[1h]))
            / sum by (job, state) (rate(tollsplit_usage_seconds_total[1h]))
          > 0.10 + sum by (job, state) (rate(tollsplit_usage_seconds_total{evidence="unknown"}[1d] offset 1h))
            / sum by (job, state) (rate(tollsplit_usage_seconds_total[1d] offset 1h))
          and sum by (job, state) (increase(tollsplit_usage_seconds_total[1h])) / 60 > 1000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: In {{ $labels.state }}, the share of minutes of unknown jurisdiction is up by over 10 points.
          runbook_url: docs/runbook.md#tollsplitunknownminutesrising

      - alert: TollsplitConfigurationsDiffer
        expr: count by (job) (count by (job, config_hash) (tollsplit_worker_info)) > 1
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: The workers rate under {{ $value }} different configurations.
          runbook_url: docs/runbook.md#tollsplitconfigurationsdiffer

      - alert: TollsplitRebalanceLoop
        expr: max by (job) (increase(tollsplit_rebalances_total[10m])) >= 3
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: The partitions keep moving between workers.
          runbook_url: docs/runbook.md#tollsplitrebalanceloop

      - alert: TollsplitCommitsFailing
        expr: increase(tollsplit_commit_failures_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The transactions of worker {{ $labels.instance }} keep failing.
          runbook_url: docs/runbook.md#tollsplitcommitsfailing

      # A worker finds the gap as it starts, often before its first scrape, and then the counter never rises.
      - alert: TollsplitInputLost
        expr: |
          increase(tollsplit_input_lost_messages_total[1h]) > 0
          or (tollsplit_input_lost_messages_total > 0 unless tollsplit_input_lost_messages_total offset 1h)
        labels: {severity: critical}
        annotations:
          summary: Retention deleted input before the {{ $labels.stage }} stage read it.
          runbook_url: docs/runbook.md#tollsplitinputlost

      - alert: TollsplitTopicUnsafe
        expr: max by (job) (tollsplit_topic_problems) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A setting of a topic could lose records or stop billing.
          runbook_url: docs/runbook.md#tollsplittopicunsafe

      - alert: TollsplitPartitionBlocked
        expr: tollsplit_partitions_blocked > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Worker {{ $labels.instance }} can't read past a damaged batch.
          runbook_url: docs/runbook.md#tollsplitpartitionblocked

      - alert: TollsplitSplitsHeld
        expr: tollsplit_splits_held > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: Worker {{ $labels.instance }} has calls that its configuration can't price.
          runbook_url: docs/runbook.md#tollsplitsplitsheld

      # Lengthen the hour for a switch that is idle all night, or that hands over a file a day.
      - alert: TollsplitSourceQuiet
        expr: time() - tollsplit_follow_last_write_timestamp_seconds > 3600
        labels: {severity: warning}
        annotations:
          summary: Nothing has been written to {{ $labels.source }} for an hour.
          runbook_url: docs/runbook.md#tollsplitsourcequiet

      - alert: TollsplitSourceStuck
        expr: |
          tollsplit_follow_unreadable_files > 0
          or (tollsplit_follow_waiting_bytes > 0 unless increase(tollsplit_follow_records_total[10m]) > 0)
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Records in {{ $labels.source }} are not reaching Kafka.
          runbook_url: docs/runbook.md#tollsplitsourcestuck

      - alert: TollsplitFollowerDown
        expr: up{job="tollsplit-follow"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Follower {{ $labels.instance }} is dead or frozen.
          runbook_url: docs/runbook.md#tollsplitfollowerdown
