"""What a worker tells Prometheus. Labels are bounded by the configuration, and nothing is counted call by call."""

import logging
import time
from bisect import bisect_left
from collections import Counter as Tally
from collections.abc import Callable, Iterable, Iterator
from importlib.metadata import version
from itertools import accumulate, product

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import HistogramMetricFamily
from prometheus_client.registry import Collector

from models.ledger.commit import Commit
from models.ledger.standing import OUTCOMES
from models.records.billing import STATUSES
from models.records.decision_messages import subject_of
from models.records.rejects import REASONS, Reject
from models.tariff.config import Config
from models.values.traffic import EVIDENCE

from ..errors import LogDamaged

log = logging.getLogger(__name__)

STAGES = ("meter", "factors", "ledger")

_ANSWERS = ("accepted", "refused")
_LATENCY_BUCKETS_S = (0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 300.0, 1800.0, 7200.0)


class _Latency(Collector):
    """A histogram that takes many equal observations at once, which the client library's can't."""

    def __init__(self) -> None:
        self._counts = [0] * (len(_LATENCY_BUCKETS_S) + 1)
        self._sum = 0.0

    def observe(self, seconds: float, count: int) -> None:
        self._counts[bisect_left(_LATENCY_BUCKETS_S, seconds)] += count
        self._sum += seconds * count

    def collect(self) -> Iterator[HistogramMetricFamily]:
        yield HistogramMetricFamily(
            "tollsplit_billing_latency_seconds",
            "From a CDR's Kafka timestamp to its pricing. CDRs fetched together count from the earliest.",
            buckets=list(zip([*map(str, _LATENCY_BUCKETS_S), "+Inf"], accumulate(self._counts), strict=True)),
            sum_value=self._sum,
        )


class Metrics:
    def __init__(self, config: Config, is_ready: Callable[[], bool], store_bytes: Callable[[], int]) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self._latency = _Latency()
        self.registry.register(self._latency)
        self._cdrs = self._counter("cdrs", "CDRs by outcome. Each has exactly one.", outcome=OUTCOMES)
        self._rejects = self._counter("rejects", "CDRs and factor events rejected.", reason=REASONS)
        self._decisions = self._counter("factor_decisions", "Factors decided.", status=(*_ANSWERS, "withdrawn"))
        self._closes = self._counter("closes", "Closes decided.", status=_ANSWERS)
        self._reopens = self._counter("reopens", "Reopens decided.", status=_ANSWERS)
        self._undos = self._counter("undos", "Orders to undo a load, decided.", status=_ANSWERS)
        self._splits = self._counter("splits_emitted", "Messages to the billing topic.", status=STATUSES)
        self._usage = self._counter(
            "usage_seconds", "Duration of the calls that were added to windows.", state=config.states, evidence=EVIDENCE
        )
        self.lost = self._counter("input_lost_messages", "Offsets deleted or damaged unread.", stage=STAGES[:2])
        self.commit_failures = self._counter("commit_failures", "Ledger transactions that failed or were fenced.")
        self.restarts = self._counter("restarts", "Times that the stages started over after a fault.")
        self.rebalances = self._counter("rebalances", "Assignments of partitions received.")
        self.commit_duration = Histogram(
            "tollsplit_commit_duration_seconds",
            "One partition's commit: pricing, the transaction and the local write.",
            buckets=(0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30),
            registry=self.registry,
        )
        self.lag_records = self._gauge("lag_records", "Kafka records that the stage has yet to commit.", stage=STAGES)
        self.lag_seconds = self._gauge("lag_seconds", "How far behind its topic the stage is.", stage=STAGES)
        self.owned = self._gauge("partitions_owned", "Partitions assigned to this worker.", stage=STAGES)
        self.recovery_remaining = self._gauge("recovery_remaining_records", "Changelog records still to be restored.")
        self.recovery_duration = self._gauge("recovery_duration_seconds", "How long the last recovery took.")
        self.topic_problems = self._gauge(
            "topic_problems", "Settings of topics that could lose records, as they stand."
        )
        self._blocked = self._gauge("partitions_blocked", "Partitions that can't be read past a damaged batch.")
        self._held: dict[int, int] = {}
        self._gauge("splits_held", "Splits that the configuration can't price.").set_function(
            lambda: sum(self._held.values())
        )
        self._last_commit = self._gauge("last_commit_timestamp_seconds", "When a ledger last committed; 0 if none has.")
        self._gauge("ready", "1 while the worker has joined, recovered and can reach Kafka.").set_function(is_ready)
        self._gauge("store_size_bytes", "Size of the stores in the data folder.").set_function(store_bytes)
        identity = {"version": [version("tollsplit")], "config_hash": [config.fingerprint]}
        self._gauge("worker_info", "The version and the configuration.", **identity).labels(
            *(values[0] for values in identity.values())
        ).set(1)

    def block(self, damage: LogDamaged) -> None:
        """Counts, and logs, a partition that this tenure leaves alone."""
        self._blocked.inc()
        log.error("%s, so that partition waits while the others go on; see 'A damaged batch' in the runbook.", damage)

    def note_held(self, partition: int, splits: int) -> None:
        self._held[partition] = splits

    def forget_partitions(self) -> None:
        self._blocked.set(0)
        self._held.clear()

    def count_rejects(self, rejects: list[Reject]) -> None:
        for reason, count in Tally(reject.fault.reason for reject in rejects).items():
            self._rejects.labels(reason).inc(count)

    def count_rejected_cdrs(self, rejects: list[Reject]) -> None:
        self._cdrs.labels("rejected").inc(len(rejects))
        self.count_rejects(rejects)

    def count_commit(self, commit: Commit) -> None:
        now = time.time()
        self._last_commit.set(now)
        self.count_rejects(commit.rejects)
        for outcome, count in commit.outcomes.items():
            self._cdrs.labels(outcome).inc(count)
        for status, count in Tally(revision.status for revision in commit.revisions).items():
            self._splits.labels(status).inc(count)
        counters = {"factor": self._decisions, "close": self._closes, "reopen": self._reopens, "undo": self._undos}
        for decision in commit.decisions:
            counters[subject_of(decision)].labels(decision["status"]).inc()
        for labels, duration_ms in commit.standing_ms.items():
            # Prometheus has only floats. No bill is made from these.
            self._usage.labels(*labels).inc(duration_ms / 1000)
        for sent_ms, count in commit.sent_ms.items():
            self._latency.observe(max(0.0, now - sent_ms / 1000), count)

    def _counter(self, name: str, meaning: str, **labels: Iterable[str]) -> Counter:
        counter = Counter(f"tollsplit_{name}", meaning, list(labels), registry=self.registry)
        _start_at_zero(counter, labels)
        return counter

    def _gauge(self, name: str, meaning: str, **labels: Iterable[str]) -> Gauge:
        gauge = Gauge(f"tollsplit_{name}", meaning, list(labels), registry=self.registry)
        _start_at_zero(gauge, labels)
        return gauge


def _start_at_zero(metric: Counter | Gauge, labels: dict[str, Iterable[str]]) -> None:
    if labels:
        for values in product(*labels.values()):
            metric.labels(*values)
