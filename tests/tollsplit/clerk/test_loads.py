import gzip
import hashlib
import signal
from pathlib import Path

import pytest
from aiokafka import TopicPartition

from tests.support.crashing import UNDO_KILLS
from tests.support.files import json_lines, save
from tests.support.kafka import wait_for
from tests.support.records import CONFIG, cdr, rate, state


def publish(office, calls, *options, name="march.jsonl", status=0):
    return office.run("publish", "cdrs", save(json_lines(calls), name), *options, status=status)


def undo(office, at=-1, *, status=0):
    return office.run("loads", "undo", office.rows("loads")[at]["id"], status=status)


def test_a_load_is_recorded_with_all_that_tells_it_apart(office):
    calls = [
        cdr(start="2026-04-01T02:00:00Z", seconds=1.5),
        cdr("b", start="2026-03-02T12:00:00Z"),
        cdr("c", seconds=-1),
    ]
    publish(office.open(), calls, "--set", "route=tandem", "--by", "ann", status=3)
    (row,) = office.rows("loads")
    digest = hashlib.sha256(Path("march.jsonl").read_bytes()).hexdigest()
    assert (
        row.items() >= {"file": "march.jsonl", "sha256": digest, "options": "--set=route=tandem", "by": "ann"}.items()
    )
    assert [row[name] for name in ("records", "rejected", "seconds", "first_day", "last_day")] == [
        *(2, 1, "601.500", "2026-03-02", "2026-03-31")
    ]


def test_an_undo_keeps_what_others_sent_and_the_file_can_be_published_again(office):
    mediated, first = [cdr("m"), cdr("fixed")], [cdr("a"), cdr("m"), cdr("fixed", seconds=60, version=2)]
    office.rig.send("cdrs", mediated)
    publish(office.open(), first)
    grown = publish(office, [*first[:1], cdr("b")], name="other.jsonl")
    assert "2 CDRs: 1 rated, 1 repeated." in grown.stderr
    undo(office, 0)
    office.rig.assert_bills(rate([*mediated, cdr("a"), cdr("b")]).splits)
    assert "undone already" in undo(office, 0).stderr
    undo(office, 1)
    office.rig.assert_bills(rate(mediated).splits)
    assert "3 CDRs: 1 rated, 1 repeated, 1 replaced." in publish(office, first).stderr
    office.rig.assert_bills(rate(mediated + first).splits)


def test_a_file_that_has_grown_is_the_same_file(office):
    publish(office.open(), [cdr("a")])
    assert "WARNING" not in publish(office, [cdr("a"), cdr("b")]).stderr
    assert "WARNING" not in publish(office, [cdr("another day")], "--day-first").stderr
    tried = publish(office, [cdr("a"), cdr("b"), cdr("c")], "--set", "route=tandem", "--dry-run")
    assert (tried.stderr.count("WARNING"), len(office.rows("loads"))) == (2, 3)


@pytest.mark.parametrize("reason", ["not_retained", "archived"])
def test_the_command_and_the_worker_refuse_an_undo_that_would_not_be_right(office, reason):
    rig = office.rig
    office.open("archive_after_days = 0\n" + CONFIG)
    rig.send("cdrs", [cdr()], partition=0)
    publish(office, [cdr(), cdr("b")])
    if reason == "archived":
        office.run("close", "2026-03")
        wait_for(lambda: "Archived" in office.worker.log)
    else:
        rig.ask(lambda cluster: cluster.trim({TopicPartition(rig.topics.cdrs, 0): 1}))
    assert {"archived": "are archived", "not_retained": "no longer holds"}[reason] in undo(office, status=1).stderr
    rig.send("factors", [{"undo": office.rows("loads")[0]["id"]}, {"undo": "nothing"}])
    rig.assert_bills(rate([cdr(), cdr("b")]).splits)
    refusals = [each["reason"] for each in rig.messages("decisions") if "undo" in each]
    assert refusals == [reason, "unknown_load" if reason == "archived" else reason]


@pytest.mark.slow
def test_a_worker_killed_at_each_step_of_an_undo_finishes_it(office):
    rig, trigger = office.rig, office.rig.folder / "fault"

    def start():
        launcher, env = ("-m", "tests.support.crashing"), {"FAULT_FILE": str(trigger)}
        return rig.worker("a", "--session-timeout", 2, launcher=launcher, env=env).wait_until_ready()

    worker, mediated = start(), [cdr(number, customer=number % 5) for number in range(40)]
    rig.send("cdrs", mediated)
    for step in UNDO_KILLS:
        publish(office, [*(call | {"version": 1, "seconds": 7} for call in mediated), cdr(step)], "--wait")
        trigger.write_text(step)
        rig.send("factors", [{"undo": office.rows("loads")[-1]["id"]}])
        assert worker.exit_status() == -signal.SIGKILL
        worker = start()
        rig.assert_bills(rate(mediated).splits)
    assert [each["status"] for each in rig.messages("decisions")] == ["accepted"] * len(UNDO_KILLS)


def test_a_reject_keeps_its_file_line_and_load_through_the_worker_and_a_replay(office):
    rig = office.rig
    done = publish(office.open(), [cdr(), cdr("b", state="NJ"), cdr(seconds=1)], "--wait", status=3)
    assert (
        "march.jsonl, line 2: state is NJ" in done.stderr and "march.jsonl, line 3: customer 0288's call" in done.stderr
    )
    office.run("rejects", "replay")
    wait_for(lambda: len(rig.messages("rejects")) == 3)
    assert [(row["status"], row["place"]) for row in office.rows("rejects", "--all", "--reason", "no_tariff")] == [
        ("replayed", "march.jsonl, line 2"),
        ("waiting", "march.jsonl, line 2"),
    ]
    assert office.worker.stop() == 0
    office.open(CONFIG + state("NJ")).run("rejects", "replay")
    wait_for(lambda: rig.billed_calls() == 2)
    assert "Dismissed 1 reject of that load" in undo(office).stderr
    rig.assert_bills([])


def test_an_undo_does_not_bill_a_record_that_was_rejected_when_it_came(office):
    calls = [cdr(), cdr("b", state="NJ")]
    publish(office.open(), calls, "--wait", status=3)
    assert office.worker.stop() == 0
    assert "1 rated, 1 repeated" in publish(office.open(CONFIG + state("NJ")), calls).stderr
    undo(office)
    office.rig.assert_bills(rate(calls[:1]).splits)


def test_a_stray_call_of_an_archived_period_does_not_stop_an_undo(office):
    publish(office.open("archive_after_days = 0\n" + CONFIG), [cdr()])
    office.run("close", "2026-03")
    wait_for(lambda: "Archived" in office.worker.log)
    publish(office, [cdr("stray"), cdr("april", start="2026-04-02T12:00:00Z")], "--wait", status=3)
    assert "1 CDR taken back" in undo(office).stdout
    office.rig.assert_bills(rate([cdr()]).splits)


def test_a_gzipped_copy_is_the_same_file(office):
    publish(office.open(), [cdr()])
    packed = save(gzip.compress(Path("march.jsonl").read_bytes()), "old.gz")
    assert "BILLED TWICE" in office.run("publish", "cdrs", packed, "--source-timezone", "UTC", "--dry-run").stderr
