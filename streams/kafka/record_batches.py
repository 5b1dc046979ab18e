"""Opens Kafka's record batches: committed records only, and within a limit on what they unpack to."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import chain
from mmap import mmap
from typing import Any, NamedTuple

import cramjam
import google_crc32c
from aiokafka import TopicPartition
from aiokafka.codec import snappy_decode

from models.records.labels import LABEL_MARK, Labels, read_label
from models.records.messages import Messages, Records, too_large, unpack
from models.values.errors import BadRecord

from ..errors import BrokerError, FatalError
from .compression import gunzipped
from .internals import DefaultRecordBatch, decode_varint

BATCH_BYTES = 64 * 2**20

_HEADER = struct.Struct(">qiibIhiqqqhii")
_LENGTH_ENDS, _CHECKED_FROM = 12, 21
_CODEC, _APPEND_TIME, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20
_GZIP, _SNAPPY, _LZ4 = 1, 2, 3
_ABORT = b"\0\0\0\0"


class Mark(NamedTuple):
    """The last batch that was read, by which to tell later whether the partition's log is still the same.

    `epoch` is its leader's, and was first seen at the offset `epoch_from`. It ends before `end`.
    """

    epoch: int
    epoch_from: int
    base: int
    end: int
    checksum: int


class DamagedBatch(BrokerError):
    """A batch that fails its checksum, perhaps only on the way."""


@dataclass
class Fetched:
    """What one partition gave. `end` is where its committed records ended, and `sent_ms` the first one's time.

    `skipped` are the offsets of a damaged batch that was given up on.
    """

    partition: TopicPartition
    next_offset: int
    end: int
    offsets: Sequence[int] = ()
    values: list[bytes | BadRecord | None] = field(default_factory=list)
    keys: list[bytes | None] = field(default_factory=list)
    timestamps_ms: list[int] = field(default_factory=list)
    sent_ms: int = 0
    size: int = 0
    labels: Labels = field(default_factory=dict)
    mark: Mark | None = None
    skipped: Sequence[int] = ()

    @property
    def is_at_end(self) -> bool:
        return self.next_offset >= self.end

    def foreign_record(self, offset: int) -> FatalError:
        return FatalError(f"{self.partition.topic} holds a record that isn't tollsplit's, at offset {offset}.")

    @property
    def messages(self) -> Messages:
        return Messages(self.partition.partition, self.offsets, self.values)


def open_batches(fetched: Fetched, content: bytes, aborted: list[tuple[int, int]], room: int, detailed: bool) -> None:
    """Fills `fetched` from its `next_offset` on, stopping after the batch that fills `room` bytes.

    It stops before a damaged batch too, and raises DamagedBatch if that is the first.
    """
    aborted = sorted(aborted, key=lambda transaction: -transaction[1])
    aborting: set[int] = set()
    spans: list[Sequence[int]] = []
    at = 0
    while at + _HEADER.size <= len(content) and fetched.size < room:
        header = _HEADER.unpack_from(content, at)
        base, length, epoch, magic, checksum, flags, last, first_ms, last_ms, producer, _, _, count = header
        if magic in (0, 1):
            raise FatalError(f"{fetched.partition.topic} holds messages in a format older than Kafka 0.11.")
        raw = content[at : at + _LENGTH_ENDS + length]
        if len(raw) < _LENGTH_ENDS + length:
            break
        # aiokafka's own checksum doesn't use the processor's instruction, and takes ten times as long.
        if len(raw) < _HEADER.size or google_crc32c.value(raw[_CHECKED_FROM:]) != checksum:
            if at:
                break
            raise DamagedBatch(f"{fetched.partition.topic} gave a damaged batch at offset {base}")
        at += len(raw)
        epoch_from = fetched.mark.epoch_from if fetched.mark and fetched.mark.epoch == epoch else base
        fetched.mark = Mark(epoch, epoch_from, base, base + last + 1, checksum)
        while aborted and aborted[-1][1] <= base + last:
            aborting.add(aborted.pop()[0])
        if flags & _CONTROL:
            if any(record.key == _ABORT for record in DefaultRecordBatch(raw)):
                aborting.discard(producer)
        elif count and not (flags & _TRANSACTIONAL and producer in aborting):
            sent_ms = last_ms if flags & _APPEND_TIME else first_ms
            fetched.sent_ms = fetched.sent_ms or sent_ms
            whole = range(base, base + last + 1)
            spans.append(_add_records(fetched, raw, flags & _CODEC, whole, count, sent_ms, detailed))
        fetched.next_offset = max(fetched.next_offset, base + last + 1)
    spans = [span for span in spans if span]
    if spans and spans[-1][-1] - spans[0][0] + 1 == len(fetched.values):
        fetched.offsets = range(spans[0][0], spans[-1][-1] + 1)
    else:
        fetched.offsets = list(chain.from_iterable(spans))


def first_mark(content: bytes) -> tuple[Mark, bool] | None:
    """The first batch's, and whether it has all its records. One that compaction has thinned has a new checksum."""
    if len(content) < _HEADER.size:
        return None
    base, _, epoch, _, checksum, _, last, *_, count = _HEADER.unpack_from(content)
    return Mark(epoch, base, base, base + last + 1, checksum), count == last + 1


def skip_damaged(fetched: Fetched, content: bytes, detailed: bool) -> None:
    """Gives a fault for each message of the first batch. Unless its header agrees with itself, only for one."""
    found = first_mark(content)
    end = min(found[0].end, fetched.end) if found and found[1] else 0
    fetched.offsets = fetched.skipped = range(fetched.next_offset, max(end, fetched.next_offset + 1))
    fault = BadRecord(
        "malformed",
        "a damaged Kafka batch",
        "the message's Kafka batch fails its checksum, so nothing in it can be trusted; have it sent again.",
    )
    fetched.values = [fault] * len(fetched.offsets)
    if detailed:
        fetched.keys, fetched.timestamps_ms = [None] * len(fetched.offsets), [0] * len(fetched.offsets)
    fetched.next_offset = fetched.offsets[-1] + 1


def _add_records(
    fetched: Fetched, raw: bytes, codec: int, whole: range, count: int, sent_ms: int, detailed: bool
) -> Sequence[int]:
    plain = _decompressed(raw, codec) if codec else raw
    rows: Sequence[tuple[int, bytes | None, bytes | BadRecord | None, int]]
    if plain is None:
        fault = too_large("the message's Kafka batch doesn't unpack", f"{BATCH_BYTES:,} bytes once decompressed")
        rows = [(offset, None, fault, sent_ms) for offset in whole[:count]]
        fetched.size += BATCH_BYTES
    else:
        fetched.size += len(plain)
        try:
            if not detailed and count == len(whole) and whole.start >= fetched.next_offset:
                fetched.values += [
                    record.value if record.key is None else _keyed_value(fetched, record)
                    for record in DefaultRecordBatch(plain)
                ]
                return whole
            rows = [(record.offset, record.key, record.value, record.timestamp) for record in DefaultRecordBatch(plain)]
        except UnicodeDecodeError:
            rows = _without_headers(plain, whole.start, count, sent_ms)
    rows = [row for row in rows if row[0] >= fetched.next_offset]
    fetched.values += [row[2] for row in rows]
    _note_labels(fetched, [row[:2] for row in rows if row[1]])
    if detailed:
        fetched.keys += [row[1] for row in rows]
        fetched.timestamps_ms += [row[3] for row in rows]
    return [row[0] for row in rows]


def _keyed_value(fetched: Fetched, record: Any) -> Any:
    """The record's value, once its label is noted if its key is one."""
    if LABEL_MARK in record.key:
        _note_labels(fetched, [(record.offset, record.key)])
    return record.value


def _note_labels(fetched: Fetched, keyed: list[tuple[int, bytes | None]]) -> None:
    for offset, key in keyed:
        if label := read_label(key):
            fetched.labels[fetched.partition.partition, offset] = label


def records_in(found: Sequence[Fetched]) -> Iterator[Records]:
    """The records of one topic's fetches, a slice at a time."""
    if found:
        labels = {place: label for fetched in found for place, label in fetched.labels.items()}
        yield from unpack(found[0].partition.topic, (fetched.messages for fetched in found), labels)


def _without_headers(
    plain: bytes, base: int, count: int, sent_ms: int
) -> list[tuple[int, bytes | None, bytes | None, int]]:
    """A batch's records, read by hand.

    The broker takes a header name that isn't UTF-8, and aiokafka can't read past one.
    """
    buffer, at, rows = bytearray(plain), _HEADER.size, []
    for _ in range(count):
        length, start = decode_varint(buffer, at)
        delay_ms, at = decode_varint(buffer, start + 1)
        delta, at = decode_varint(buffer, at)
        parts = []
        for _ in ("key", "value"):
            size, at = decode_varint(buffer, at)
            parts.append(None if size < 0 else plain[at : at + size])
            at += max(size, 0)
        rows.append((base + delta, parts[0], parts[1], sent_ms + delay_ms))
        at = start + length
    return rows


@cache
def _scratch() -> mmap:
    """A buffer to decompress into. Only the pages that a batch reaches take memory."""
    return mmap(-1, BATCH_BYTES)


def _decompressed(raw: bytes, codec: int) -> bytes | None:
    """The batch as if it had been sent plain. None if it is over the limit."""
    packed = raw[_HEADER.size :]
    try:
        if codec == _GZIP:
            records = gunzipped(packed, BATCH_BYTES)
        elif codec == _SNAPPY:
            # Snappy packs at most 22 to 1, so the broker's own limit bounds it.
            records = snappy_decode(packed)
        else:
            size = (cramjam.lz4 if codec == _LZ4 else cramjam.zstd).decompress_into(packed, _scratch())
            records = _scratch()[:size]
    except (zlib.error, cramjam.DecompressionError):
        return None
    if len(records) > BATCH_BYTES:
        return None
    header = list(_HEADER.unpack_from(raw))
    header[1], header[5] = _HEADER.size - _LENGTH_ENDS + len(records), header[5] & ~_CODEC
    return _HEADER.pack(*header) + records
