"""Reads a whole topic for a report, with a progress bar: the billing topic as splits, and the windows as usage."""

import re
from collections.abc import Callable

from models.records.billing import SCHEMA, STATUSES
from models.records.columns import is_utf8
from models.records.rejects import place_of
from models.study.daily import DailyUsage
from models.values.errors import BadRecord
from models.values.keys import SplitKey
from streams.kafka.cluster import Cluster
from streams.kafka.reader import WHOLE, Reader
from streams.kafka.record_batches import Fetched
from streams.topics.names import Topics
from streams.topics.stored import changes_in

from ..console.terminal import progress, say
from .splits import NotASplit, Split

# What workers write unpacks to many times its size, and a reader would drop most of a larger fetch.
_FETCH_MIB = 3

_OPENING = re.compile(f'{{"schema": ?{SCHEMA},[^{{]*"status": ?"(?:{"|".join(STATUSES)})"'.encode())
_SPLIT_KEY = re.compile(rb"[^|]+\|[A-Z]{2}\|[0-9]{4}-[0-9]{2}\|[^|]*")


async def read_whole(
    cluster: Cluster,
    topic: str,
    take: Callable[[Fetched], None],
    *,
    detailed: bool = True,
    skips_damage: bool = False,
    settled: bool = False,
    share: slice = WHOLE,
) -> None:
    reader = Reader(cluster, detailed=detailed, skips_damage=skips_damage, fetch_mib=_FETCH_MIB)
    ends = await cluster.end_offsets(cluster.existing_partitions(topic)[share], committed=True)
    positions = await cluster.start_offsets(ends)
    skipped = sum(positions.values())
    with progress(f"Reading {topic}", sum(ends.values()) - skipped) as advance:
        async for fetched in reader.read_topic(topic, settled=settled, share=share):
            take(fetched)
            positions[fetched.partition] = fetched.next_offset
            advance(sum(positions.values()) - skipped)


async def read_usage(cluster: Cluster, topics: Topics, wanted: Callable[[SplitKey], bool]) -> DailyUsage:
    usage = DailyUsage(wanted)
    await read_whole(cluster, topics.changelog("windows"), lambda fetched: usage.apply(changes_in(fetched)))
    return usage


class SplitSieve:
    """Hands on each revision of the `wanted` splits. It counts the others, and decodes none of them."""

    def __init__(
        self, wanted: Callable[[SplitKey], bool], keep: Callable[[Split], None], *, keeps_lines: bool = True
    ) -> None:
        self.periods: set[str] = set()
        self.seen: set[int] = set()
        self._wanted = wanted
        self._keep = keep
        self._keeps_lines = keeps_lines

    @property
    def count(self) -> int:
        return len(self.seen)

    def wants(self, key: SplitKey) -> bool:
        self.seen.add(hash(key))
        self.periods.add(key.period)
        return self._wanted(key)

    def take(self, fetched: Fetched) -> None:
        for offset, key, value in zip(fetched.offsets, fetched.keys, fetched.values, strict=True):
            # A worker's key tells which split it is.
            if value is None or ((named := _named_by(key, value)) and not self.wants(named)):
                continue
            try:
                text = value if isinstance(value, bytes) else b""
                split = Split.decode(text, is_a_workers=bool(named), keeps_lines=self._keeps_lines)
            except NotASplit as fault:
                pass_over(fetched, offset, fault)
            else:
                if split.key == named or self.wants(split.key):
                    self._keep(split)


def _named_by(key: bytes | None, value: bytes | BadRecord) -> SplitKey | None:
    is_a_workers = isinstance(value, bytes) and _OPENING.match(value)
    return SplitKey.decode(key) if is_a_workers and key and _SPLIT_KEY.fullmatch(key) and is_utf8(key) else None


def pass_over(fetched: Fetched, offset: int, fault: Exception) -> None:
    topic, partition = fetched.partition
    place = place_of({"topic": topic, "partition": partition, "offset": offset})
    say(f"{place}: passed over, since no worker wrote it ({str(fault).rstrip('.')}).")
