"""How far one stage is behind its topic."""

from collections.abc import Mapping

from aiokafka import TopicPartition

from ..clock import now_ms
from .metrics import Metrics


class Lag:
    def __init__(self, stage: str, metrics: Metrics, committed: Mapping[TopicPartition, int]) -> None:
        self.committed = dict(committed)
        self._records = metrics.lag_records.labels(stage)
        self._seconds = metrics.lag_seconds.labels(stage)
        self._level_ms = dict.fromkeys(committed, 0)
        self._began_ms = now_ms()

    def advance(self, partition: TopicPartition, offset: int, sent_ms: int) -> None:
        self.committed[partition] = offset
        self._level_ms[partition] = max(self._level_ms[partition], min(sent_ms, now_ms()))

    def measure(self, ends: Mapping[TopicPartition, int]) -> None:
        """What waits in a partition came after the last record committed, and after it was last seen level."""
        now = now_ms()
        waiting = {partition: max(0, ends[partition] - offset) for partition, offset in self.committed.items()}
        self._level_ms.update((partition, now) for partition, count in waiting.items() if not count)
        self._records.set(sum(waiting.values()))
        self._seconds.set(max((now - (ms or self._began_ms) for ms in self._level_ms.values()), default=0) / 1000)
