# promtool test rules alerts_test.yml. Samples are a minute apart.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: WorkerDown fires when a worker stops answering
    interval: 1m
    input_series:
      - series: up{job="tollsplit", instance="a"}
        values: 1 0x5
      - series: up{job="tollsplit", instance="b"}
        values: 1x6
    alert_rule_test:
      - alertname: TollsplitWorkerDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, job: tollsplit, instance: a}
            exp_annotations:
              summary: Worker a is dead or frozen.
              runbook_url: docs/runbook.md#tollsplitworkerdown

  - name: WorkerDown is silent when one scrape is missed
    interval: 1m
    input_series:
      - series: up{job="tollsplit", instance="a"}
        values: 1 1 0 1 1
    alert_rule_test:
      - alertname: TollsplitWorkerDown
        eval_time: 2m
        exp_alerts: []

  - name: NoWorkerReady fires when the last worker leaves service discovery
    interval: 1m
    input_series:
      - series: tollsplit_ready{job="tollsplit", instance="a"}
        values: 1 1 stale
    alert_rule_test:
      - alertname: TollsplitNoWorkerReady
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No worker is ready, so nothing is being billed.
              runbook_url: docs/runbook.md#tollsplitnoworkerready

  - name: NoWorkerReady is silent when one of two workers is ready
    interval: 1m
    input_series:
      - series: tollsplit_ready{job="tollsplit", instance="a"}
        values: 0x10
      - series: tollsplit_ready{job="tollsplit", instance="b"}
        values: 1x10
    alert_rule_test:
      - alertname: TollsplitNoWorkerReady
        eval_time: 8m
        exp_alerts: []

  - name: WorkerNotReady fires when a worker stays unready
    interval: 1m
    input_series:
      - series: tollsplit_ready{job="tollsplit", instance="a"}
        values: 0x20
    alert_rule_test:
      - alertname: TollsplitWorkerNotReady
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: tollsplit, instance: a}
            exp_annotations:
              summary: Worker a is still recovering, or can't reach Kafka.
              runbook_url: docs/runbook.md#tollsplitworkernotready

  - name: WorkerNotReady is silent when a recovery ends in ten minutes
    interval: 1m
    input_series:
      - series: tollsplit_ready{job="tollsplit", instance="a"}
        values: 0x9 1x10
    alert_rule_test:
      - alertname: TollsplitWorkerNotReady
        eval_time: 16m
        exp_alerts: []

  - name: Stalled fires when work waits and nothing is committed
    interval: 1m
    input_series:
      - series: tollsplit_lag_seconds{job="tollsplit", instance="a", stage="meter"}
        values: 0+60x10
      - series: tollsplit_last_commit_timestamp_seconds{job="tollsplit", instance="a"}
        values: 500x10
      - series: tollsplit_last_commit_timestamp_seconds{job="tollsplit", instance="b"}
        values: 500+60x10
      - series: tollsplit_cdrs_total{job="tollsplit", instance="a", outcome="rejected"}
        values: 3x10
    alert_rule_test:
      - alertname: TollsplitStalled
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, job: tollsplit, instance: a}
            exp_annotations:
              summary: Worker a has work waiting and commits nothing.
              runbook_url: docs/runbook.md#tollsplitstalled

  - name: Stalled is silent when a worker commits its way through a backlog
    interval: 1m
    input_series:
      - series: tollsplit_lag_seconds{job="tollsplit", instance="a", stage="meter"}
        values: 0+60x10
      - series: tollsplit_last_commit_timestamp_seconds{job="tollsplit", instance="a"}
        values: 500+60x10
    alert_rule_test:
      - alertname: TollsplitStalled
        eval_time: 5m
        exp_alerts: []

  - name: Stalled is silent when the backlog is all rejects
    interval: 1m
    input_series:
      - series: tollsplit_lag_seconds{job="tollsplit", instance="a", stage="meter"}
        values: 0+60x10
      - series: tollsplit_last_commit_timestamp_seconds{job="tollsplit", instance="a"}
        values: 500x10
      - series: tollsplit_cdrs_total{job="tollsplit", instance="a", outcome="rejected"}
        values: 0+900x10
    alert_rule_test:
      - alertname: TollsplitStalled
        eval_time: 5m
        exp_alerts: []

  - name: Stalled is silent when there is no traffic
    interval: 1m
    input_series:
      - series: tollsplit_lag_seconds{job="tollsplit", instance="a", stage="meter"}
        values: 0x10
      - series: tollsplit_last_commit_timestamp_seconds{job="tollsplit", instance="a"}
        values: 500x10
    alert_rule_test:
      - alertname: TollsplitStalled
        eval_time: 5m
        exp_alerts: []

  - name: LagGrowing fires when input outruns the workers
    interval: 1m
    input_series:
      - series: tollsplit_lag_seconds{job="tollsplit", instance="a", stage="meter"}
        values: 0+20x20
      - series: tollsplit_lag_records{job="tollsplit", instance="a", stage="meter"}
        values: 0+5000x20
    alert_rule_test:
      - alertname: TollsplitLagGrowing
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: tollsplit, stage: meter}
            exp_annotations:
              summary: The meter stage is over a minute behind, and losing ground.
              runbook_url: docs/runbook.md#tollsplitlaggrowing

  - name: LagGrowing is silent when an old backlog shrinks
    interval: 1m
    input_series:
      - series: tollsplit_lag_seconds{job="tollsplit", instance="a", stage="meter"}
        values: 600+20x20
      - series: tollsplit_lag_records{job="tollsplit", instance="a", stage="meter"}
        values: 900000-5000x20
    alert_rule_test:
      - alertname: TollsplitLagGrowing
        eval_time: 16m
        exp_alerts: []

  - name: RejectsRising fires when one record in twenty is rejected
    interval: 1m
    input_series:
      - series: tollsplit_cdrs_total{job="tollsplit", instance="a", outcome="rated"}
        values: 0+950x20
      - series: tollsplit_cdrs_total{job="tollsplit", instance="a", outcome="rejected"}
        values: 0+50x20
      - series: tollsplit_rejects_total{job="tollsplit", instance="a", reason="no_rate"}
        values: 0+50x20
      - series: tollsplit_rejects_total{job="tollsplit", instance="a", reason="invalid"}
        values: 0x20
    alert_rule_test:
      - alertname: TollsplitRejectsRising
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: tollsplit, reason: no_rate}
            exp_annotations:
              summary: Over 1% of records are rejected as no_rate.
              runbook_url: docs/runbook.md#tollsplitrejectsrising

  - name: RejectsRising is silent when one record in a thousand is rejected
    interval: 1m
    input_series:
      - series: tollsplit_cdrs_total{job="tollsplit", instance="a", outcome="rated"}
        values: 0+9990x20
      - series: tollsplit_cdrs_total{job="tollsplit", instance="a", outcome="rejected"}
        values: 0+10x20
      - series: tollsplit_rejects_total{job="tollsplit", instance="a", reason="invalid"}
        values: 0+10x20
    alert_rule_test:
      - alertname: TollsplitRejectsRising
        eval_time: 15m
        exp_alerts: []

  - name: RejectsRising is silent when a quiet night has two rejects
    interval: 1m
    input_series:
      - series: tollsplit_cdrs_total{job="tollsplit", instance="a", outcome="rated"}
        values: 0+1x20
      - series: tollsplit_rejects_total{job="tollsplit", instance="a", reason="invalid"}
        values: 0 0 2x18
    alert_rule_test:
      - alertname: TollsplitRejectsRising
        eval_time: 15m
        exp_alerts: []

  - name: UnknownMinutesRising fires when the unknown share goes from a fifth to a half
    interval: 1m
    input_series:
      - series: tollsplit_usage_seconds_total{job="tollsplit", instance="a", state="NY", evidence="intrastate"}
        values: 0+8000x240
      - series: tollsplit_usage_seconds_total{job="tollsplit", instance="a", state="NY", evidence="unknown"}
        values: 0+2000x180 368000+8000x59
    alert_rule_test:
      - alertname: TollsplitUnknownMinutesRising
        eval_time: 4h
        exp_alerts:
          - exp_labels: {severity: warning, job: tollsplit, state: NY}
            exp_annotations:
              summary: In NY, the share of minutes of unknown jurisdiction is up by over 10 points.
              runbook_url: docs/runbook.md#tollsplitunknownminutesrising

  - name: UnknownMinutesRising is silent when half is unknown, as it always was
    interval: 1m
    input_series:
      - series: tollsplit_usage_seconds_total{job="tollsplit", instance="a", state="NY", evidence="intrastate"}
        values: 0+8000x240
      - series: tollsplit_usage_seconds_total{job="tollsplit", instance="a", state="NY", evidence="unknown"}
        values: 0+8000x240
    alert_rule_test:
      - alertname: TollsplitUnknownMinutesRising
        eval_time: 4h
        exp_alerts: []

  - name: UnknownMinutesRising is silent when a handful of calls moves the share
    interval: 1m
    input_series:
      - series: tollsplit_usage_seconds_total{job="tollsplit", instance="a", state="NY", evidence="intrastate"}
        values: 0+80x240
      - series: tollsplit_usage_seconds_total{job="tollsplit", instance="a", state="NY", evidence="unknown"}
        values: 0+20x180 3680+80x59
    alert_rule_test:
      - alertname: TollsplitUnknownMinutesRising
        eval_time: 4h
        exp_alerts: []

  - name: ConfigurationsDiffer fires when a worker is left on the old rates
    interval: 1m
    input_series:
      - series: tollsplit_worker_info{job="tollsplit", instance="a", config_hash="old"}
        values: 1x20
      - series: tollsplit_worker_info{job="tollsplit", instance="b", config_hash="new"}
        values: 1x20
    alert_rule_test:
      - alertname: TollsplitConfigurationsDiffer
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: critical, job: tollsplit}
            exp_annotations:
              summary: The workers rate under 2 different configurations.
              runbook_url: docs/runbook.md#tollsplitconfigurationsdiffer

  - name: ConfigurationsDiffer is silent when a rollout ends in five minutes
    interval: 1m
    input_series:
      - series: tollsplit_worker_info{job="tollsplit", instance="a", config_hash="old"}
        values: 1x4 stale
      - series: tollsplit_worker_info{job="tollsplit", instance="a", config_hash="new"}
        values: _x5 1x15
      - series: tollsplit_worker_info{job="tollsplit", instance="b", config_hash="new"}
        values: 1x20
    alert_rule_test:
      - alertname: TollsplitConfigurationsDiffer
        eval_time: 16m
        exp_alerts: []

  - name: RebalanceLoop fires when the partitions move every minute
    interval: 1m
    input_series:
      - series: tollsplit_rebalances_total{job="tollsplit", instance="a"}
        values: 0+1x30
    alert_rule_test:
      - alertname: TollsplitRebalanceLoop
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, job: tollsplit}
            exp_annotations:
              summary: The partitions keep moving between workers.
              runbook_url: docs/runbook.md#tollsplitrebalanceloop

  - name: RebalanceLoop is silent when a rolling restart moves them eight times
    interval: 1m
    input_series:
      - series: tollsplit_rebalances_total{job="tollsplit", instance="a"}
        values: 0+1x8 8x22
    alert_rule_test:
      - alertname: TollsplitRebalanceLoop
        eval_time: 25m
        exp_alerts: []

  - name: CommitsFailing fires when a commit fails every minute
    interval: 1m
    input_series:
      - series: tollsplit_commit_failures_total{job="tollsplit", instance="a"}
        values: 0+1x20
    alert_rule_test:
      - alertname: TollsplitCommitsFailing
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: warning, job: tollsplit, instance: a}
            exp_annotations:
              summary: The transactions of worker a keep failing.
              runbook_url: docs/runbook.md#tollsplitcommitsfailing

  - name: CommitsFailing is silent when a broker's restart fails a few
    interval: 1m
    input_series:
      - series: tollsplit_commit_failures_total{job="tollsplit", instance="a"}
        values: 0 4x19
    alert_rule_test:
      - alertname: TollsplitCommitsFailing
        eval_time: 18m
        exp_alerts: []

  - name: InputLost fires when a running worker meets a gap
    interval: 1m
    input_series:
      - series: tollsplit_input_lost_messages_total{job="tollsplit", instance="a", stage="meter"}
        values: 0x70 900x10
    alert_rule_test:
      - alertname: TollsplitInputLost
        eval_time: 75m
        exp_alerts:
          - exp_labels: {severity: critical, job: tollsplit, instance: a, stage: meter}
            exp_annotations:
              summary: Retention deleted input before the meter stage read it.
              runbook_url: docs/runbook.md#tollsplitinputlost

  - name: InputLost fires when the gap was met before the first scrape
    interval: 1m
    input_series:
      - series: tollsplit_input_lost_messages_total{job="tollsplit", instance="a", stage="meter"}
        values: 900x10
    alert_rule_test:
      - alertname: TollsplitInputLost
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, job: tollsplit, instance: a, stage: meter}
            exp_annotations:
              summary: Retention deleted input before the meter stage read it.
              runbook_url: docs/runbook.md#tollsplitinputlost

  - name: InputLost is silent when nothing is lost
    interval: 1m
    input_series:
      - series: tollsplit_input_lost_messages_total{job="tollsplit", instance="a", stage="meter"}
        values: 0x10
    alert_rule_test:
      - alertname: TollsplitInputLost
        eval_time: 5m
        exp_alerts: []

  - name: InputLost is silent when the loss is hours old, and the worker restarts
    interval: 1m
    input_series:
      - series: tollsplit_input_lost_messages_total{job="tollsplit", instance="a", stage="meter"}
        values: 900x120 0x10
    alert_rule_test:
      - alertname: TollsplitInputLost
        eval_time: 125m
        exp_alerts: []

  - name: TopicUnsafe fires while it lasts, and is silent once it is mended
    interval: 1m
    input_series:
      - series: tollsplit_topic_problems{job="tollsplit", instance="a"}
        values: 0x5 2x20 0x5
    alert_rule_test:
      - alertname: TollsplitTopicUnsafe
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, job: tollsplit}
            exp_annotations:
              summary: A setting of a topic could lose records or stop billing.
              runbook_url: docs/runbook.md#tollsplittopicunsafe
      - alertname: TollsplitTopicUnsafe
        eval_time: 30m
        exp_alerts: []

  - name: PartitionBlocked fires while it lasts, and is silent once it is mended
    interval: 1m
    input_series:
      - series: tollsplit_partitions_blocked{job="tollsplit", instance="a"}
        values: 0x5 2x20 0x5
    alert_rule_test:
      - alertname: TollsplitPartitionBlocked
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: critical, job: tollsplit, instance: a}
            exp_annotations:
              summary: Worker a can't read past a damaged batch.
              runbook_url: docs/runbook.md#tollsplitpartitionblocked
      - alertname: TollsplitPartitionBlocked
        eval_time: 30m
        exp_alerts: []

  - name: SplitsHeld fires while it lasts, and is silent once it is mended
    interval: 1m
    input_series:
      - series: tollsplit_splits_held{job="tollsplit", instance="a"}
        values: 0x5 2x20 0x5
    alert_rule_test:
      - alertname: TollsplitSplitsHeld
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: critical, job: tollsplit, instance: a}
            exp_annotations:
              summary: Worker a has calls that its configuration can't price.
              runbook_url: docs/runbook.md#tollsplitsplitsheld
      - alertname: TollsplitSplitsHeld
        eval_time: 30m
        exp_alerts: []

  - name: SourceQuiet fires an hour after the last write, and not for a source that goes on
    interval: 1m
    input_series:
      - series: tollsplit_follow_last_write_timestamp_seconds{source="/a"}
        values: 0+60x10 600x80
      - series: tollsplit_follow_last_write_timestamp_seconds{source="/b"}
        values: 0+60x91
    alert_rule_test:
      - alertname: TollsplitSourceQuiet
        eval_time: 69m
        exp_alerts: []
      - alertname: TollsplitSourceQuiet
        eval_time: 72m
        exp_alerts:
          - exp_labels: {severity: warning, source: /a}
            exp_annotations:
              summary: Nothing has been written to /a for an hour.
              runbook_url: docs/runbook.md#tollsplitsourcequiet

  - name: SourceStuck fires for a file that can't be read and for bytes that don't move, but not for a busy source
    interval: 1m
    input_series:
      - series: tollsplit_follow_unreadable_files{source="/a"}
        values: 0x5 1x30
      - series: tollsplit_follow_waiting_bytes{source="/b"}
        values: 0x5 900x30
      - series: tollsplit_follow_records_total{source="/b"}
        values: 7x36
      - series: tollsplit_follow_waiting_bytes{source="/busy"}
        values: 900x36
      - series: tollsplit_follow_records_total{source="/busy"}
        values: 0+50x36
    alert_rule_test:
      - alertname: TollsplitSourceStuck
        eval_time: 12m
        exp_alerts: []
      - alertname: TollsplitSourceStuck
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, source: /a}
            exp_annotations:
              summary: Records in /a are not reaching Kafka.
              runbook_url: docs/runbook.md#tollsplitsourcestuck
          - exp_labels: {severity: critical, source: /b}
            exp_annotations:
              summary: Records in /b are not reaching Kafka.
              runbook_url: docs/runbook.md#tollsplitsourcestuck

  - name: FollowerDown fires for a follower, and is silent once it is back
    interval: 1m
    input_series:
      - series: up{job="tollsplit-follow", instance="f"}
        values: 1x5 0x10 1x5
    alert_rule_test:
      - alertname: TollsplitFollowerDown
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: critical, job: tollsplit-follow, instance: f}
            exp_annotations:
              summary: Follower f is dead or frozen.
              runbook_url: docs/runbook.md#tollsplitfollowerdown
      - alertname: TollsplitFollowerDown
        eval_time: 20m
        exp_alerts: []
