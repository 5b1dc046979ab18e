"""publish and rejects, on a real broker."""

import json
from pathlib import Path

import pytest

from streams.kafka.reader import Reader
from tests.support import records
from tests.support.files import CALLS, REPORTS, json_lines, lines_of, rate, run, save, table
from tests.support.kafka import wait_for
from tests.support.records import CONFIG, NEWARK, cdr, factor, state
from tollsplit.commands import publish as publish_module
from tollsplit.demo.local_kafka import free_port
from tollsplit.readers import limits


def publish(rig, *arguments, input=None):
    return run("publish", *arguments, *rig.arguments, "--partitions", rig.partitions, input=input)


def replay(rig, *arguments):
    done = run("rejects", "replay", *arguments, *rig.arguments, "--partitions", rig.partitions)
    assert done.exit_code == 0, done.stderr
    return done.stderr


def waiting(rig, *arguments):
    causes = lines_of(run("rejects", *arguments, *rig.arguments, "--output", "json").stdout)
    return {cause["cause"]: (cause["count"], cause["minutes"]) for cause in causes}


def held(rig, kind):
    """Each message's partition and bytes."""

    async def reading(cluster):
        fetches = Reader(cluster).read_topic(rig.topics.named(kind))
        return [(fetched.partition.partition, value) async for fetched in fetches for value in fetched.values]

    return rig.ask(reading)


def test_cdrs_go_as_json_lines_over_all_partitions_and_factors_one_by_one_in_order(rig, monkeypatch):
    monkeypatch.setattr(publish_module, "MESSAGE_BYTES", 1_000)
    calls, events = [cdr(f"a{number}") for number in range(40)], [*REPORTS, {"close": "2026-03"}]
    done = publish(rig, "cdrs", save(json.dumps(calls, indent=2)))
    assert (done.exit_code, done.stderr.splitlines()[0]) == (0, f"Published 40 CDRs to {rig.topics.cdrs}.")
    messages = held(rig, "cdrs")
    assert {partition for partition, _ in messages} == {0, 1}
    assert all(len(message) < 1_300 for _, message in messages)
    sent = [call for _, message in messages for call in lines_of(message)]
    assert sorted(sent, key=calls.index) == calls

    assert publish(rig, "factors", "-", input=json_lines(events)).exit_code == 0
    assert rig.messages("factors") == events


@pytest.mark.parametrize("second", [table([cdr(customer=None)]), table([*CALLS, cdr(start="24/3/2026 10:00")])])
def test_a_mistake_in_the_last_file_stops_everything(rig, second, monkeypatch):
    monkeypatch.setattr(limits, "SLICE_ROWS", 1)
    assert publish(rig, "cdrs", save(table(CALLS), "first"), "-", input=second).exit_code == 2

    async def topics(cluster):
        return cluster.partitions(rig.topics.cdrs)

    assert not rig.ask(topics)


def test_a_bad_record_goes_to_the_rejects_topic_with_its_file_and_line(rig):
    done = publish(rig, "cdrs", save(table([cdr("a"), cdr("b", seconds=-3)]) + "c,ALB1,02", "march.csv"))
    assert done.exit_code == 3
    assert "march.csv, line 3: seconds is" in done.stderr and "line 4: the last line is cut short" in done.stderr
    assert [(reject["reason"], reject["source"]) for reject in rig.messages("rejects")] == [
        ("invalid", {"file": "march.csv", "line": 3}),
        ("malformed", {"file": "march.csv", "line": 4}),
    ]
    assert [call["id"] for call in rig.messages("cdrs")] == ["a"]

    # Tomorrow's file has the same name, and another record on that line.
    publish(rig, "cdrs", save(table([cdr("a"), cdr("d", seconds=-3)]), "march.csv"), "march.csv")
    assert waiting(rig)["seconds: a duration is 0 to 604800"] == (2, None)
    assert "Replayed 2 CDRs" in replay(rig, "--reason", "invalid")
    assert list(waiting(rig)) == ["the last line is cut short"]
    assert all("reason" in message for message in rig.messages("rejects"))


def test_a_files_rejects_go_each_to_its_own_topic_once_and_those_with_no_original_are_left(rig):
    calls, report = [cdr("a", state="NJ"), cdr("b"), cdr("b", seconds=1)], factor(state="NJ")
    arguments = ("--factors", save(json_lines([report]), "factors"), "--rejects", "rejects", save(json_lines(calls)))
    rate(*arguments)
    first, second = replay(rig, "rejects"), replay(rig, "rejects")
    assert "Replayed 1 CDR " in first and "and 1 factor event " in first and "Replayed 0 CDRs" in second
    assert all("Left 1 reject with no original (1 conflict)." in said for said in (first, second))
    assert (rig.messages("cdrs"), rig.messages("factors")) == (calls[:1], [report])
    assert list(waiting(rig, "rejects")) == ["two records of one call differ"]

    rate(*arguments)
    assert waiting(rig, "rejects")["no tariff for NJ"] == (2, "10.00")


def test_a_state_with_no_tariff_is_billed_once_in_full_after_it_is_added_and_replayed_twice(rig):
    jersey = [cdr(f"j{number}", called=NEWARK, calling=NEWARK, end_office="") for number in range(5)]
    calls, reports = [*CALLS, *jersey], [*REPORTS, factor(state="NJ")]
    for _ in range(2):
        publish(rig, "cdrs", save(table(calls)))
    publish(rig, "factors", save(table(reports)))
    worker = rig.worker()
    rig.assert_bills(records.rate(CALLS, REPORTS).splits)
    assert waiting(rig) == {"no tariff for NJ": (11, "50.00")}

    # Too soon: it ends all the same, and each record is still counted just once.
    assert "Replayed 10 CDRs" in replay(rig)
    wait_for(rig.is_drained)
    assert waiting(rig) == {"no tariff for NJ": (11, "50.00")}

    assert worker.stop() == 0
    mended = CONFIG + state("NJ")
    rig.config_file.write_text(mended)
    rig.worker()
    assert "Replayed 10 CDRs" in replay(rig, "--reason", "no_tariff")
    assert "Replayed 0 CDRs" in run("rejects", *rig.arguments, "replay").stderr
    rig.assert_bills(records.rate(calls, reports, mended).splits)
    assert (rig.billed_calls(), waiting(rig)) == (8, {})


def test_rejects_of_a_prefix_that_was_never_used(rig):
    for words in (["rejects"], ["rejects", "replay"]):
        done = run(*words, *rig.arguments)
        assert done.exit_code == 2 and "check --prefix" in done.stderr


def test_a_broker_that_is_not_there_marks_nothing_as_replayed():
    rate("--rejects", "rejects", save(table([cdr(state="NJ")])))
    for words in (["publish", "cdrs", "file"], ["rejects"], ["rejects", "replay", "rejects"]):
        done = run(*words, "--broker", f"127.0.0.1:{free_port()}")
        assert done.exit_code == 1 and "Can't reach Kafka" in done.stderr
    assert not Path("rejects.replayed").exists()
