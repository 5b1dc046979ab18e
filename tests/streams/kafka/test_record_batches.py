"""Record batches that no stock producer writes, and the private names of aiokafka that we use."""

import gzip
import struct

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.record.util import calc_crc32c

from streams.errors import BrokerError
from streams.kafka import record_batches
from streams.kafka.internals import BatchBuilder, abandon
from streams.kafka.record_batches import Fetched, open_batches


def batch(values, base=0, codec=0, headers=()):
    builder = BatchBuilder(2**26, codec, is_transactional=False)
    for value in values:
        builder.append(timestamp=1000, key=b"k", value=value, headers=list(headers))
    return struct.pack(">q", base) + bytes(builder._build())[8:]


def resealed(raw):
    return raw[:8] + struct.pack(">i", len(raw) - 12) + raw[12:17] + struct.pack(">I", calc_crc32c(raw[21:])) + raw[21:]


def opened(content, position=0, room=2**30):
    fetched = Fetched(TopicPartition("t", 0), position, 99)
    open_batches(fetched, content, [], room, detailed=False)
    return list(fetched.offsets), fetched.values, fetched.next_offset


def test_a_fetch_may_start_inside_a_batch_and_end_inside_another():
    content = batch([b"a", b"b"]) + batch([b"c"], base=7) + batch([b"d"], base=8)[:-1]
    assert opened(content, position=1) == ([1, 7], [b"b", b"c"], 8)


def test_a_fetch_stops_unpacking_when_it_has_enough():
    assert opened(batch([b"a" * 100], codec=1) + batch([b"b"], base=1), room=100) == ([0], [b"a" * 100], 1)


def test_a_header_name_that_is_not_utf8_costs_no_record():
    raw = batch([b"a", None, b"c"], headers=[("NAME", b"v")])
    assert opened(resealed(raw.replace(b"NAME", b"\xff\xff\xff\xff"))) == ([0, 1, 2], [b"a", None, b"c"], 3)


def test_gzip_in_several_members_is_read_whole():
    plain = batch([b"a", b"b"])
    header = plain[:22] + b"\x01" + plain[23:61]
    assert opened(resealed(header + gzip.compress(plain[61:65]) + gzip.compress(plain[65:])))[1] == [b"a", b"b"]


@pytest.mark.parametrize("codec", [1, 2, 3, 4])
def test_each_codec_stops_at_the_limit(codec, monkeypatch):
    monkeypatch.setattr(record_batches, "BATCH_BYTES", 10_000)
    monkeypatch.setattr(record_batches, "_scratch", record_batches._scratch.__wrapped__)
    offsets, values, _ = opened(batch([b" " * 20_000], codec=codec) + batch([b"next"], base=1))
    assert (offsets, values[0].reason, values[1]) == ([0, 1], "too_large", b"next")


def test_a_damaged_batch_is_never_read():
    with pytest.raises(BrokerError, match="damaged"):
        opened(batch([b"600"]).replace(b"600", b"900"))


async def test_a_producer_can_be_abandoned_with_records_in_hand(rig):
    rig.create_topics()
    producer = AIOKafkaProducer(**rig.connection.options(), linger_ms=3_600_000)
    await producer.start()
    await producer.send(rig.topics.cdrs, b"{}")
    await abandon(producer)
    assert producer._sender.sender_task.done()
    assert not any(connection.connected() for connection in producer.client._conns.values())


def transactional(values, base, producer):
    raw = batch(values, base)
    return resealed(raw[:22] + b"\x10" + raw[23:43] + struct.pack(">q", producer) + raw[51:])


def marker(base, producer, *, commit):
    builder = BatchBuilder(2**10, 0, is_transactional=False)
    builder.append(timestamp=1000, key=struct.pack(">hh", 0, commit), value=bytes(6))
    raw = struct.pack(">q", base) + bytes(builder._build())[8:]
    return resealed(raw[:22] + b"\x30" + raw[23:43] + struct.pack(">q", producer) + raw[51:])


# Producer 7 aborts, commits, and aborts again. Producer 8 commits and aborts in between, and one has no transactions.
INTERLEAVED = [
    transactional([b"7 aborted", b"7 aborted"], 0, 7),
    transactional([b"8 committed"], 2, 8),
    batch([b"plain"], 3),
    transactional([b"7 aborted"], 4, 7),
    marker(5, 8, commit=True),
    transactional([b"8 aborted"], 6, 8),
    marker(7, 7, commit=False),
    transactional([b"7 committed"], 8, 7),
    transactional([b"8 aborted"], 9, 8),
    marker(10, 7, commit=True),
    transactional([b"7 aborted"], 11, 7),
    marker(12, 8, commit=False),
    transactional([b"8 committed"], 13, 8),
    marker(14, 7, commit=False),
    marker(15, 8, commit=True),
]
# Each aborted transaction's producer, first offset and marker.
ABORTED = [(7, 0, 7), (8, 6, 12), (7, 11, 14)]
COMMITTED = {2: b"8 committed", 3: b"plain", 8: b"7 committed", 13: b"8 committed"}


@pytest.mark.parametrize("position", range(16))
@pytest.mark.parametrize("detailed", [False, True])
def test_aborted_records_are_left_out_wherever_a_fetch_starts_and_ends(position, detailed):
    # A broker starts with the batch that holds the position, and lists the transactions that aren't over by then.
    batches = INTERLEAVED[max(position - 1, 0) :]
    aborted = [(producer, first) for producer, first, ended in reversed(ABORTED) if ended >= position]
    for count in range(1, len(batches) + 1):
        fetched = Fetched(TopicPartition("t", 0), position, 16)
        open_batches(fetched, b"".join(batches[:count]), aborted, 2**30, detailed)
        assert fetched.next_offset == max(position, 1) + count
        expected = {offset: value for offset, value in COMMITTED.items() if position <= offset < fetched.next_offset}
        assert dict(zip(fetched.offsets, fetched.values, strict=True)) == expected
