"""Tells whether a partition's log is still the one that was read, by its leader epochs (KIP-320) and a checksum."""

from collections.abc import Mapping
from contextlib import suppress

import msgspec
from aiokafka import TopicPartition
from aiokafka import errors as kafka
from aiokafka.structs import OffsetAndMetadata

from ..errors import BrokerError
from .cluster import Cluster
from .fetching import Fetcher
from .record_batches import Mark, first_mark
from .requests import EpochEndRequest

Marks = dict[TopicPartition, Mark]


class Diverged(Exception):
    """What was read of a partition from `offset` on is no longer there, and other records may have its offsets."""

    def __init__(self, partition: TopicPartition, offset: int) -> None:
        super().__init__(f"{partition.topic} partition {partition.partition}")
        self.partition = partition
        self.offset = offset


class _Note(msgspec.Struct):
    mark: Mark | None = None


def note_of(mark: Mark | None) -> str:
    """The mark, as it is committed beside an offset."""
    return msgspec.json.encode(_Note(mark)).decode() if mark else ""


def marks_in(committed: Mapping[TopicPartition, OffsetAndMetadata]) -> Marks:
    """An offset that an earlier release committed has none, nor has one that someone has reset."""
    marks = {}
    for partition, commit in committed.items():
        with suppress(msgspec.DecodeError):
            if mark := msgspec.json.decode(commit.metadata or "", type=_Note).mark:
                marks[partition] = mark
    return marks


async def require_same_log(cluster: Cluster, partition: TopicPartition, mark: Mark) -> None:
    """Raises Diverged if the marked batch was cut off or replaced, and BrokerError if the leader can't say yet."""
    ((leader, _),) = cluster.by_leader([partition]).items()
    if leader is None:
        raise BrokerError(f"{partition.topic} has no leader")
    epoch, end = await _end_of_epoch(cluster, leader, partition, mark.epoch) if mark.epoch >= 0 else (-1, -1)
    if end >= 0 and epoch < mark.epoch:
        # A log that never had the epoch may part from ours as early as where that began.
        raise Diverged(partition, min(end, mark.epoch_from))
    if 0 <= end < mark.end:
        # Unless a later epoch began there, that is only where the log ends now, and it may have parted anywhere.
        _, later_end = await _end_of_epoch(cluster, leader, partition, mark.epoch + 1)
        raise Diverged(partition, end if later_end >= 0 else 0)
    # A topic that was made anew, or a disk that lost its tail, can have the same epoch over other records.
    answers = await Fetcher(cluster, 0, 1).ask(leader, {partition: mark.base})
    if not answers or kafka.for_code(answers[0].code) not in (kafka.NoError, kafka.OffsetOutOfRangeError):
        raise BrokerError(f"{partition.topic} can't be read")
    if found := first_mark(answers[0].content):
        there, is_whole = found
        if is_whole and there.base <= mark.base and (there.base, there.checksum) != (mark.base, mark.checksum):
            raise Diverged(partition, 0)


async def _end_of_epoch(cluster: Cluster, leader: int, partition: TopicPartition, epoch: int) -> tuple[int, int]:
    """The latest epoch up to that one which the log has, and where it ends. Both are -1 for an epoch yet to come."""
    response = await cluster.send(leader, EpochEndRequest(partition.topic, partition.partition, epoch))
    ((_, ((code, _, found, end),)),) = response.topics
    if code:
        raise BrokerError(f"{partition.topic} can't say where a leader epoch ends")
    return found, end
