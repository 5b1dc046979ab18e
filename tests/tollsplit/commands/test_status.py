import json
import time

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition

from tests.support.commands import invoke
from tests.support.kafka import wait_for
from tests.support.records import cdr, encode
from tollsplit.demo.local_kafka import free_port


def status(rig, *arguments):
    done = invoke("status", "--output", "json", *arguments, *rig.arguments)
    report = json.loads(done.stdout)
    assert done.exit_code == (0 if report["healthy"] else 1)
    return report


def waiting(report):
    return {lag["stage"]: lag["records"] for lag in report["lag"]}


def send_aged(rig, hours):
    async def sending():
        async with AIOKafkaProducer(**rig.connection.options()) as producer:
            for age in hours:
                sent_ms = int((time.time() - age * 3600) * 1000)
                await producer.send_and_wait(rig.topics.cdrs, encode(cdr(f"c{age}")), None, 0, sent_ms)

    rig.create_topics()
    rig.run(sending())


def test_it_follows_a_backlog_from_no_worker_to_billed_and_back(rig):
    send_aged(rig, [5, 3, 0])
    before = status(rig, "--max-quiet", 60)
    assert before["problems"] == ["no worker is running", "the meter stage is 5 h behind", "nothing has been billed"]
    assert (waiting(before), before["newest_billing"]) == ({"meter": 3, "factors": 0}, None)

    worker = rig.worker()
    wait_for(lambda: rig.billed_calls() == 3 and rig.is_drained(), "the calls to be billed")
    during = status(rig, "--max-lag", 0, "--max-quiet", 3600)
    assert during["problems"] == []
    assert waiting(during) == {"meter": 0, "factors": 0, "ledger": 0}
    (member,) = during["workers"]
    assert member["name"].endswith(str(worker.port))
    assert member["partitions"] == {"meter": [0, 1], "factors": [0], "ledger": [0, 1]}
    assert during["newest_billing"]["split"] | {"lines": None} == rig.messages("billing")[-1] | {"lines": None}
    table = invoke("status", *rig.arguments).stdout
    assert table.startswith(f"OK: {rig.topics.prefix} is keeping up.")
    assert member["name"] in table
    assert "0288 NY 2026-03 ALBYNYSSDS0" in table

    assert worker.stop() == 0
    assert status(rig)["problems"] == ["no worker is running"]
    assert status(rig, "--max-quiet", 0)["problems"][1].startswith("nothing has been billed for ")
    assert invoke("status", *rig.arguments).stdout.startswith("NOT OK: no worker is running.")


def test_lag_is_of_what_retention_has_left(rig):
    send_aged(rig, [5, 3, 0])
    rig.ask(lambda cluster: cluster.trim({TopicPartition(rig.topics.cdrs, 0): 1}))
    report = status(rig, "--max-lag", 4 * 3600)
    assert report["problems"] == ["no worker is running"]
    assert report["lag"][0] == {
        "stage": "meter",
        "topic": rig.topics.cdrs,
        "records": 2,
        "seconds": pytest.approx(3 * 3600, abs=600),
    }


def test_a_wrong_prefix_and_a_broker_that_is_away_each_get_one_line(rig):
    wrong = invoke("status", *rig.arguments)
    assert (wrong.exit_code, wrong.output.count("\n")) == (2, 1)
    assert "check --prefix" in wrong.stderr
    address = f"127.0.0.1:{free_port()}"
    away = invoke("status", "--broker", address)
    assert (away.exit_code, away.output) == (
        1,
        f"Error: Can't reach Kafka at {address}; check that it is running, and --broker.\n",
    )
