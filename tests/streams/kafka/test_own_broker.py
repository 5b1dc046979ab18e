"""What needs a broker that can be stopped, or has settings of its own."""

import os
import socket
import struct

import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition

from tests.support.kafka import Rig, needs_java, wait_for
from tests.support.records import cdr, rate
from tollsplit.demo.local_kafka import LocalKafka

ALTER_CLIENT_QUOTAS, LIST_TRANSACTIONS = 49, 66
QUICK_EXPIRY = {
    "transactional.id.expiration.ms": 4_000,
    "transaction.remove.expired.transaction.cleanup.interval.ms": 500,
}


@pytest.fixture
def kafka(request, tmp_path):
    needs_java()
    with LocalKafka(tmp_path / "kafka", settings=getattr(request, "param", {})) as kafka:
        yield kafka


def cut_short(kafka, topic, batches):
    """Leaves a stopped broker with only the first batches of a partition, as a replica that was behind would be."""
    (log,) = (kafka.nodes[0].folder / "data" / f"{topic}-0").glob("*.log")
    content, end = log.read_bytes(), 0
    for _ in range(batches):
        end += 12 + int.from_bytes(content[end + 8 : end + 12])
    os.truncate(log, end)


async def commit_bare_offset(rig, partition, offset):
    async with AIOKafkaConsumer(
        bootstrap_servers=rig.broker, group_id=rig.topics.prefix, enable_auto_commit=False
    ) as consumer:
        consumer.assign([partition])
        await consumer.commit({partition: offset})


@pytest.mark.slow
def test_a_log_that_is_truncated_under_a_new_leader_epoch_and_then_grows(kafka, tmp_path):
    calls = [cdr(number) for number in range(35)]
    with Rig(kafka.address, tmp_path, partitions=1) as rig, Rig(kafka.address, tmp_path, partitions=1) as other:
        for each in (rig, other):
            each.send("cdrs", calls[:10], linger_ms=200)
            worker = each.worker(each.topics.prefix)
            each.assert_bills(rate(calls[:10]).splits)
            each.send("cdrs", calls[10:20], linger_ms=200)
            each.assert_bills(rate(calls[:20]).splits)
            assert worker.stop() == 0
            each.forget_consumers()
        # As if the worker had died before it told the group: the ledger's own tables must know what it read.
        other.run(commit_bare_offset(other, TopicPartition(other.topics.journal, 0), 1))
        kafka.nodes[0].kill()
        cut_short(kafka, rig.topics.cdrs, 1)
        cut_short(kafka, other.topics.journal, 1)
        kafka.nodes[0].start()
        kafka.wait_until_up()

        rig.send("cdrs", calls[20:])
        worker = rig.worker(rig.topics.prefix)
        rig.assert_bills(rate(calls).splits)
        assert "after it was read up to offset 20; reading it again from 10" in worker.log

        other.send("journal", [b"at an offset that was posted", b"and past it"])
        stopped = other.worker(other.topics.prefix)
        assert (stopped.exit_status(), "was truncated to offset 1" in stopped.log) == (1, True)


def ask_by_hand(rig, api, body):
    """The answer to version 0 of a request that aiokafka lacks."""
    host, port = rig.broker.split(":")
    request = struct.pack(">hhih", api, 0, 1, 0) + body
    with socket.create_connection((host, int(port))) as link:
        link.sendall(len(request).to_bytes(4) + request)
        return link.recv(int.from_bytes(link.recv(4, socket.MSG_WAITALL)), socket.MSG_WAITALL)


def set_quota(rig, bytes_a_second):
    """For the client id that all our readers and writers have."""

    def text(word):
        return len(word).to_bytes(2) + word

    names = b"consumer_byte_rate", b"producer_byte_rate"
    rates = b"".join(text(name) + struct.pack(">d?", bytes_a_second, False) for name in names)
    entity = struct.pack(">ii", 1, 1) + text(b"client-id") + text(b"tollsplit")
    assert ask_by_hand(rig, ALTER_CLIENT_QUOTAS, entity + struct.pack(">i", 2) + rates + b"\0")[12:14] == bytes(2)


def transactions(rig):
    # No tagged fields in the header, no state or producer to filter by, and no tagged fields.
    return ask_by_hand(rig, LIST_TRANSACTIONS, b"\0\1\1\0")


@pytest.mark.slow
@pytest.mark.parametrize("kafka", [{"auto.create.topics.enable": "true", **QUICK_EXPIRY}], indirect=True, ids=[""])
def test_an_auto_created_billing_topic_is_mended_and_an_expired_transactional_id_is_named(kafka, tmp_path):
    with Rig(kafka.address, tmp_path, partitions=1) as rig:

        async def consume_too_early():
            async with AIOKafkaConsumer(rig.topics.billing, **rig.connection.options()):
                pass

        rig.run(consume_too_early())
        worker = rig.worker().wait_until_ready()
        assert (
            f"{rig.topics.billing} has cleanup.policy=delete, which drops bills by retention.ms=604800000" in worker.log
        )
        assert "This worker has set cleanup.policy=compact" in worker.log

        wait_for(lambda: rig.topics.transactional_id(0).encode() not in transactions(rig), "the id to expire")
        rig.send("cdrs", calls := [cdr()])
        rig.assert_bills(rate(calls).splits)
        assert "the transactional id has expired" in worker.log


@pytest.mark.slow
@pytest.mark.parametrize("kafka", [{"quota.window.num": 3}], indirect=True, ids=[""])
def test_a_quota_slows_a_worker_and_is_no_outage(kafka, tmp_path):
    calls = [cdr(number, note=os.urandom(2_000).hex()) for number in range(1_200)]
    with Rig(kafka.address, tmp_path, partitions=1) as rig:
        rig.send("cdrs", calls)
        set_quota(rig, 400_000)
        worker = rig.worker().wait_until_ready()
        wait_for(lambda: not worker.is_ready() or worker.metric("tollsplit_cdrs_total") == len(calls))
        assert (worker.is_ready(), "WARNING" in worker.log) == (True, False)
        rig.assert_bills(rate(calls).splits)
