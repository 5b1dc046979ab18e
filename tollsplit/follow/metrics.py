"""A follower's metrics. docs/metrics.md says what each means. The only label is a path from the command line."""

from collections.abc import Sequence

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector, disable_created_metrics


class FollowMetrics:
    def __init__(self, paths: Sequence[str]) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, meaning: str) -> Counter:
            return Counter(f"tollsplit_follow_{name}", meaning, ["source"], registry=registry)

        def gauge(name: str, meaning: str) -> Gauge:
            return Gauge(f"tollsplit_follow_{name}", meaning, ["source"], registry=registry)

        self.records = counter("records", "CDRs that Kafka has acknowledged.")
        self.rejects = counter("rejects", "Records that were sent to the rejects topic instead.")
        self.last_written = gauge("last_write_timestamp_seconds", "When a file of the source was last written to.")
        self.waiting_bytes = gauge("waiting_bytes", "Bytes of the source that are yet to be sent.")
        self.unreadable = gauge("unreadable_files", "Files of the source that can't be read.")
        self.broker_up = Gauge("tollsplit_follow_broker_up", "0 while Kafka takes no writes.", registry=registry)
        for path in paths:
            for metric in (self.records, self.rejects, self.last_written, self.waiting_bytes, self.unreadable):
                metric.labels(path)
