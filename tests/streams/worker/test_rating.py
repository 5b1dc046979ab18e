"""The worker's ordinary life, on a real broker."""

import asyncio
import json

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import NewPartitions

from models.values import limits
from streams.kafka.record_batches import BATCH_BYTES
from tests.support.kafka import wait_for
from tests.support.records import cdr, encode, factor, key_of, rate
from tests.support.serving import relayed


def test_two_workers_share_the_partitions_and_bill_as_rate_does(rig, flow):
    first, second = rig.worker("a"), rig.worker("b")
    wait_for(
        lambda: all(
            w.is_ready() and w.metric("tollsplit_partitions_owned", stage="ledger") == 1 for w in (first, second)
        )
    )
    flow.send(1500, factors=60)
    flow.assert_billed()
    flow.send(1, factors=60)
    flow.assert_billed()
    wait_for(lambda: first.metric("tollsplit_cdrs_total") + second.metric("tollsplit_cdrs_total") == 1521)
    assert first.metric("tollsplit_cdrs_total", outcome="rated") and second.metric(
        "tollsplit_cdrs_total", outcome="rated"
    )
    assert [first.get(route)[0] for route in ("/healthz", "/table/", "/")] == [200, 404, 404]

    assert second.stop() == 0
    wait_for(lambda: first.metric("tollsplit_partitions_owned", stage="ledger") == 2)
    flow.send()
    flow.assert_billed()


def test_a_transaction_spends_no_request_on_offsets(rig):
    add_partitions, add_offsets, end, commit_offsets = 24, 25, 26, 28
    answered = set()
    rig.send("cdrs", calls := [cdr(customer=code) for code in range(8)])
    with relayed(rig) as relay:
        relay.falsify = lambda api, answer: answered.add(api) or answer
        rig.worker("a", "--broker", relay.address)
        rig.assert_bills(rate(calls).splits)
    assert answered & {add_partitions, add_offsets, end, commit_offsets} == {add_partitions, end}


def test_sigterm_commits_and_leaves_the_group(rig):
    rig.send("cdrs", [[cdr(f"{batch}-{n}") for n in range(2000)] for batch in range(20)])
    worker = rig.worker("a", "--session-timeout", 600)
    wait_for(rig.billed_calls)
    assert worker.stop() == 0
    # With that session timeout, only leaving the group lets the next worker in.
    successor = rig.worker("b").wait_until_ready()
    wait_for(lambda: rig.billed_calls() == 40_000 and rig.is_drained())
    assert successor.metric("tollsplit_cdrs_total", outcome="repeat") == 0


async def send_in_transaction(rig, messages, end):
    producer = AIOKafkaProducer(**rig.connection.options(), transactional_id=f"{rig.topics.prefix}-mediation")
    await producer.start()
    await producer.begin_transaction()
    await asyncio.gather(*[await producer.send(rig.topics.cdrs, encode(each), partition=0) for each in messages])
    await end(producer)
    await producer.stop()


def test_any_codec_key_and_transaction_of_mediation(rig):
    worker = rig.worker().wait_until_ready()
    calls = []
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        calls += [cdr(f"{codec}{n}") for n in range(50)]
        rig.send("cdrs", calls[-50:], compression_type=codec, linger_ms=20, key_serializer=lambda _: b"any key")
    rig.run(send_in_transaction(rig, [cdr("aborted")], AIOKafkaProducer.abort_transaction))
    rig.run(send_in_transaction(rig, [cdr("committed")], AIOKafkaProducer.commit_transaction))
    rig.run(send_in_transaction(rig, [cdr("aborted last")], AIOKafkaProducer.abort_transaction))
    rig.send("factors", [{"close": "2026-03"}])
    rig.assert_bills(rate([*calls, cdr("committed")]).splits)
    wait_for(lambda: rig.messages("billing")[-1]["status"] == "final", "a close behind a transaction's marker")
    assert worker.metric("tollsplit_rejects_total") == 0


def test_a_close_waits_for_cdrs_behind_an_open_transaction(rig):
    worker = rig.worker().wait_until_ready()

    async def close_then_abort(producer):
        await asyncio.to_thread(rig.send, "cdrs", [cdr("hidden")], partition=0)
        await asyncio.to_thread(rig.send, "factors", [{"close": "2026-03"}, factor()])
        await asyncio.to_thread(wait_for, lambda: "waits for 2 earlier CDR" in worker.log)
        await producer.abort_transaction()

    rig.run(send_in_transaction(rig, [cdr("aborted")], close_then_abort))
    rig.assert_bills(rate([cdr("hidden")], [factor()]).splits)
    told = [(each["status"], each["calls"], each["lines"][0]["pvu"]) for each in rig.messages("billing")]
    assert told[-2:] == [("final", 1, "0"), ("adjustment", 1, "40")]


def test_a_close_behind_a_long_backlog_covers_all_before_it(rig):
    rig.partitions = 4
    batches = [[cdr(f"{batch}-{n}", customer=100 + n % 12) for n in range(2000)] for batch in range(75)]
    rig.send("cdrs", batches, compression_type="gzip")
    rig.send("factors", [factor(customer=100), {"close": "2026-03"}])
    rig.worker("a"), rig.worker("b")
    wait_for(lambda: sum(each["status"] == "final" for each in rig.messages("billing")) == 12 and rig.is_drained())
    last = {key_of(each): each for each in rig.messages("billing")}
    assert {each["status"] for each in last.values()} == {"final"}
    assert sum(each["calls"] for each in last.values()) == 150_000
    assert last["0100|NY|2026-03|ALBYNYSSDS0"]["lines"][0]["pvu"] == "40"
    assert [each.get("close") for each in rig.messages("decisions")].count("2026-03") == 1


def test_no_message_stops_a_worker_or_blocks_its_partition(rig):
    worker = rig.worker().wait_until_ready()
    large = {"partition": 0, "max_request_size": 2**28}
    rig.send("cdrs", [b"\xff\xfe", b"", b"[" * 100_000, b"x" * 900_000, [cdr("good"), cdr(seconds=-3)]], partition=0)
    rig.send("cdrs", [b" " * (limits.MESSAGE_BYTES + 1)], compression_type="gzip", **large)
    rig.send("cdrs", [b" " * (BATCH_BYTES + 1)], compression_type="zstd", **large)
    rig.send("factors", [b"\0", factor(percent=0.4), factor(), factor(percent=1)])

    async def send_odd_ones():
        async with AIOKafkaProducer(**rig.connection.options()) as producer:
            await producer.send_and_wait(rig.topics.cdrs, None, key=b"tombstone", partition=0)
            await producer.send_and_wait(rig.topics.cdrs, encode(cdr("last")), partition=0, headers=[("h", b"\xff")])

    rig.run(send_odd_ones())
    rig.assert_bills(rate([cdr("good"), cdr("last")], [factor()]).splits)
    rejects = sorted(rig.messages("rejects"), key=lambda each: (each["source"]["topic"], each["source"]["offset"]))
    assert [each["reason"] for each in rejects] == [
        *("malformed", "malformed", "too_large", "too_large", "invalid", "too_large", "too_large", "malformed"),
        *("malformed", "invalid", "conflict"),
    ]
    assert rejects[4]["source"] == {"topic": rig.topics.cdrs, "partition": 0, "offset": 4, "index": 1}
    assert json.loads(rejects[4]["original"]) == cdr(seconds=-3)
    assert worker.is_ready()
    assert worker.metric("tollsplit_rejects_total") == len(rejects)


def test_a_flood_swells_neither_the_log_nor_the_metrics(rig):
    worker = rig.worker().wait_until_ready()
    series, log = worker.get("/metrics")[1].count("\n"), worker.log
    rig.send("cdrs", [[cdr(customer=f"made-up-{n}") for n in range(1500)], [cdr(state=f"X{n}") for n in range(3000)]])
    wait_for(lambda: worker.metric("tollsplit_cdrs_total") == 4500)
    assert (worker.get("/metrics")[1].count("\n"), worker.log) == (series, log)


def test_partitions_added_to_the_cdr_topic_are_picked_up(rig):
    rig.worker().wait_until_ready()

    async def widen(cluster):
        await (await cluster.admin()).create_partitions({rig.topics.cdrs: NewPartitions(3)})

    rig.ask(widen)
    wait_for(lambda: rig.ask(lambda cluster: asyncio.sleep(0, len(cluster.partitions(rig.topics.cdrs)) == 3)))
    rig.send("cdrs", [cdr()], partition=2)
    rig.send("factors", [{"close": "2026-03"}])
    wait_for(lambda: [each["status"] for each in rig.messages("billing")] == ["running", "final"])


def test_cdrs_lost_to_retention_are_reported(rig):
    rig.send("cdrs", [cdr(n) for n in range(5)], partition=0)
    rig.ask(lambda cluster: cluster.trim({TopicPartition(rig.topics.cdrs, 0): 3}))
    worker = rig.worker()
    rig.assert_bills(rate([cdr(3), cdr(4)]).splits)
    assert worker.metric("tollsplit_input_lost_messages_total", stage="meter") == 3
    assert f"Input lost: retention deleted offsets 0 to 2 of {rig.topics.cdrs} partition 0" in worker.log


@pytest.mark.slow
def test_the_journal_is_trimmed_only_below_the_ledgers_offset(rig, flow):
    rig.worker()
    flow.send()
    flow.assert_billed()
    journal = [TopicPartition(rig.topics.journal, number) for number in range(2)]
    committed = rig.ask(lambda cluster: cluster.group_offsets(rig.topics.prefix, journal))
    wait_for(lambda: rig.ask(lambda cluster: cluster.start_offsets(journal)) == committed)
    flow.send()
    flow.assert_billed()
