"""Readers and writers whose way to the broker is slow, cut or wrong."""

import os

import pytest
from aiokafka import TopicPartition
from aiokafka import errors as kafka

from models.records.journal import partition_of
from streams.errors import BrokerError, LogDamaged
from streams.kafka import connection
from streams.kafka.cluster import connected
from streams.kafka.connection import Connection
from streams.kafka.reader import OutOfRange, Reader
from streams.kafka.writer import writing
from tests.support.commands import invoke
from tests.support.kafka import wait_for
from tests.support.records import cdr, rate
from tests.support.serving import FETCH, PRODUCE, relayed


@pytest.fixture
def relay(rig):
    rig.create_topics()
    with relayed(rig) as relay:
        yield relay


async def values_of(address, topic, **options):
    async with connected(Connection(address)) as cluster:
        return [value async for each in Reader(cluster, **options).read_topic(topic) for value in each.values]


def test_a_fetch_may_take_longer_than_the_timeout_while_its_bytes_keep_coming(rig, relay, monkeypatch):
    sent = [os.urandom(500_000) for _ in range(8)]
    rig.send("cdrs", sent, partition=0)
    monkeypatch.setattr(connection, "REQUEST_TIMEOUT_MS", 2_000)
    relay.bytes_a_second = 1_000_000
    assert rig.run(values_of(relay.address, rig.topics.cdrs)) == sent


def test_a_link_that_falls_silent_is_still_an_outage(rig, relay, monkeypatch):
    monkeypatch.setattr(connection, "REQUEST_TIMEOUT_MS", 500)

    async def asking():
        async with connected(Connection(relay.address)) as cluster:
            relay.is_cut = True
            await cluster.refresh()

    with pytest.raises(BrokerError, match="doesn't answer"):
        rig.run(asking())
    relay.is_cut = False


@pytest.mark.parametrize("code", [2, 13, 74, 75, 100, 103])
def test_a_write_is_tried_again_after_each_fault_that_kafka_calls_retriable(rig, relay, code):
    topic, codes = rig.topics.cdrs.encode(), [code]
    assert not kafka.for_code(code).retriable

    def refuse_once(api, answer):
        if api != PRODUCE or not codes:
            return answer
        at = answer.index(topic) + len(topic) + 8
        return answer[:at] + codes.pop().to_bytes(2) + answer[at + 2 :]

    async def sending():
        async with writing(Connection(relay.address)) as writer:
            await writer.write({TopicPartition(rig.topics.cdrs, 0): [(None, b"1")]})

    relay.falsify = refuse_once
    rig.run(sending())
    assert (codes, rig.messages("cdrs")) == ([], [1])


def test_no_client_asks_about_all_of_the_clusters_topics_or_has_one_created(rig, relay):
    rig.send("cdrs", [cdr()])
    rig.worker("a", "--broker", relay.address)
    rig.assert_bills(rate([cdr()]).splits)
    assert invoke("status", *rig.arguments, "--broker", relay.address).exit_code == 0
    every_topic, may_create = b"\xff" * 4, b"\1"
    # A client's first request names no topic.
    naming = [request for request in relay.metadata_requests if not request.startswith(bytes(4))]
    assert naming and not [each for each in naming if each.startswith(every_topic) or each.endswith(may_create)]


def answering(monkeypatch, change):
    ask = Reader._ask

    async def changed(*arguments):
        return [change(answer) for answer in await ask(*arguments)]

    monkeypatch.setattr(Reader, "_ask", changed)


def test_one_answer_of_out_of_range_gets_a_second_look(rig, monkeypatch):
    rig.send("cdrs", [b"1"], partition=0)
    codes, first = [kafka.OffsetOutOfRangeError.errno], TopicPartition(rig.topics.cdrs, 0)
    answering(monkeypatch, lambda answer: answer._replace(code=codes.pop(), content=b"") if codes else answer)

    async def reading(position, cluster):
        return [each.values async for each in Reader(cluster).read_to({first: position}, {first: position + 1})]

    assert (rig.ask(lambda cluster: reading(0, cluster)), codes) == ([[b"1"]], [])
    with pytest.raises(OutOfRange):
        rig.ask(lambda cluster: reading(5, cluster))


@pytest.mark.parametrize(("kind", "ends_at"), [("billing", 3), ("cdrs", 0)])
def test_a_compacted_log_whose_last_markers_are_gone_is_read_to_its_end(rig, monkeypatch, kind, ends_at):
    rig.create_topics()
    answering(monkeypatch, lambda answer: answer._replace(end=3))
    positions = {TopicPartition(rig.topics.named(kind), 0): 0}

    async def reading():
        async with connected(rig.topics.only(rig.connection)) as cluster:
            reader = Reader(cluster, wait_ms=1)
            for _ in range(5):
                if not any(positions.values()):
                    await reader.fetch(positions)

    rig.run(reading())
    assert list(positions.values()) == [ends_at]


def damaging(topic):
    def damage(api, answer):
        return answer.replace(b"POISON", b"poison") if api == FETCH and topic.encode() in answer else answer

    return damage


def test_a_batch_that_is_damaged_only_on_its_way_is_fetched_again(rig, relay):
    rig.send("cdrs", [b"POISON"])
    times = [1]
    relay.falsify = lambda api, answer: (
        damaging(rig.topics.cdrs)(api, answer) if b"POISON" in answer and times and times.pop() else answer
    )
    assert (rig.run(values_of(relay.address, rig.topics.cdrs)), times) == ([b"POISON"], [])
    relay.falsify = damaging(rig.topics.cdrs)
    with pytest.raises(LogDamaged, match="damaged batch at offset 0"):
        rig.run(values_of(relay.address, rig.topics.cdrs))


def test_a_damaged_batch_of_cdrs_is_rejected_and_all_around_it_are_billed(rig, relay):
    for batch in ([cdr("a")], [cdr("POISON"), cdr("b")], [cdr("c")]):
        rig.send("cdrs", batch, partition=0, linger_ms=50)
    relay.falsify = damaging(rig.topics.cdrs)
    worker = rig.worker("a", "--broker", relay.address)
    rig.assert_bills(rate([cdr("a"), cdr("c")]).splits)
    assert [(each["cause"], each["source"]["offset"]) for each in rig.messages("rejects")] == [
        ("a damaged Kafka batch", offset) for offset in (1, 2)
    ]
    assert f"offsets 1 to 2 of {rig.topics.cdrs} partition 0 are in a damaged batch" in worker.log
    assert (worker.metric("tollsplit_input_lost_messages_total"), worker.metric("tollsplit_restarts_total")) == (2, 0)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["journal", "calls-changelog"])
def test_a_damaged_batch_of_a_ledger_blocks_only_its_own_partition(rig, relay, kind):
    apart = next(
        code for code in range(1000, 2000) if partition_of((str(code), "NY"), 2) != partition_of(("0288", "NY"), 2)
    )
    poisoned, sound = cdr(end_office="POISON"), [cdr(number, customer=apart) for number in range(2)]
    rig.send("cdrs", [poisoned])
    if kind != "journal":
        first = rig.worker("first")
        rig.assert_bills(rate([poisoned]).splits)
        assert first.stop() == 0
    relay.falsify = damaging(rig.topics.named(kind))
    worker = rig.worker("a", "--broker", relay.address).wait_until_ready()
    wait_for(lambda: worker.metric("tollsplit_partitions_blocked") == 1, "the partition to be blocked")
    rig.send("cdrs", [*sound, cdr("waits")])
    wait_for(lambda: rig.billed_calls() == len(sound) + (kind != "journal"), "the sound partition's calls")
    assert f"{kind.removeprefix('calls')} partition {partition_of(('0288', 'NY'), 2)} has a damaged" in worker.log
    assert (worker.metric("tollsplit_restarts_total"), worker.stop()) == (0, 0)
    rig.worker("a")
    rig.assert_bills(rate([poisoned, *sound, cdr("waits")]).splits)


def test_a_client_that_asks_only_about_our_topics_can_still_trim_one(rig):
    rig.send("cdrs", [b"1"], partition=0)
    first = TopicPartition(rig.topics.cdrs, 0)

    async def trimming():
        async with connected(rig.topics.only(rig.connection)) as cluster:
            await cluster.trim({first: 1})
            return await cluster.start_offsets([first])

    assert rig.run(trimming()) == {first: 1}
