"""Commands say what happened, what didn't, and what they can't tell."""

import os
import pty
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest

from tests.support.commands import running
from tests.support.files import json_lines, save, table
from tests.support.records import CONFIG, cdr, factor, state, write_jsonl
from tollsplit.clerk import answers
from tollsplit.demo.local_kafka import free_port

ADD = (
    "factor",
    "add",
    "--customer",
    288,
    "--state",
    "NY",
    "--factor",
    "pvu",
    "--percent",
    40,
    "--received",
    "2026-02-10",
)


def test_publish_says_when_nothing_will_rate_what_it_sent(office, monkeypatch):
    monkeypatch.setattr(answers, "_WORKER_DUE_S", 0)
    file = save(json_lines([cdr(), cdr("b", state="TX")]))
    first, second = (office.run("publish", "cdrs", file).stderr for _ in range(2))
    assert "were created just now" in first and "were created just now" not in second
    assert "no worker is running" in first and "no worker is running" in second
    assert "Not rated yet" in office.run("publish", "cdrs", file, "--wait", status=1).stderr


def test_a_workers_reject_changes_the_exit_status_only_with_wait(office):
    file = save(json_lines([cdr(), cdr("b", state="TX")]))
    assert "2 CDRs: 1 rated, 1 rejected." in office.open().run("publish", "cdrs", file).stderr
    assert "2 CDRs: 1 repeated, 1 rejected." in office.run("publish", "cdrs", file, "--wait", status=3).stderr
    events = write_jsonl(Path("events"), [factor(), factor(), factor("x", state="TX"), {"close": "2099-01"}])
    said = office.run("publish", "factors", events).stderr
    assert "4 factor events: 1 accepted, 1 refused, 1 rejected, 1 repeated or superseded." in said


def test_reports_and_the_page_say_when_totals_are_stale_and_use_the_workers_configuration(office):
    rig, port = office.rig, free_port()
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def page(route):
        with opener.open(f"http://127.0.0.1:{port}{route}", timeout=60) as response:
            return response.read().decode()

    Path(rig.folder, "ours.toml").write_text('pvu_covers = [{from = 2012-01-01}]\nround_minutes = "nearest"')
    office.open(state(rules="ours.toml", timezone="America/Chicago") + "[customers.0288]\nbill_day = 3")
    office.run("publish", "cdrs", save(json_lines([cdr(state="NY")])), "--wait")
    Path(rig.folder, "ours.toml").unlink()
    explained = office.run("explain", "0288|NY|2026-03|ALBYNYSSDS0", "--calls")
    assert "to the nearest minute" in explained.stdout and "2026-03-04T09:04:05-06:00" in explained.stdout
    assert ("--config" in explained.stdout, explained.stderr) == (False, "")
    other = office.run("statement", "--period", "2026-03", "--config", save(CONFIG, "other.toml"))
    assert "other.toml isn't the configuration that the workers run" in other.stderr

    with running(rig.folder, "page", "serve", "--port", port, *rig.arguments) as served:
        served.wait_for(lambda: served.out and "0288" in page("/"), "the page")
        served.wait_for(
            lambda: "2026-03-03 to 2026-04-02" in page("/statement?code=0288&period=2026-03"), "the bill day"
        )
        assert office.worker.stop() == 0
        rig.send("cdrs", [cdr("b"), cdr("c")])
        for report in (("statement", "--period", "2026-03"), ("credits", "--quarter", "2026Q1"), ("factor", "list")):
            said = office.run(*report).stderr
            assert "These totals are stale: 2 messages still to be rated, the oldest for" in said
            assert "no worker is running" in said
        assert "are stale" in office.run("statement", "--period", "2026-03", "--output", "html").stdout
        served.wait_for(lambda: "These totals are stale: 2 messages" in page("/"), "the page's notice")
        assert served.end(signal.SIGTERM) == 0


def test_close_first_shows_what_a_clerk_would_check_and_a_dry_run_sends_nothing(office):
    days = [cdr(day, start=f"2026-03-{day:02}T12:00:00Z") for day in range(1, 32) if day not in (9, 10, 31)]
    office.open().run("publish", "cdrs", save(json_lines([*days, cdr("x", state="TX"), cdr("u", calling="")])))
    shown = office.run("close", "2026-03", "--dry-run").stdout
    for words in (
        "Rejects that wait, of any period: 1, with 10.00 known minutes",
        "customer 0288 in NY: 2026-03-09 to 2026-03-10 and 2026-03-31",
        "customer 0288 in NY: 50%, which places up to 10.00 minutes",
        "1 split would be final",
    ):
        assert words in shown
    for act in (ADD, ("reopen", "2026-03"), ("loads", "undo", office.rows("loads")[0]["id"])):
        assert "nothing was sent" in office.run(*act, "--dry-run").stderr
    assert office.rig.messages("factors") == []
    assert "Refused: Period 2099-01 is not closed" in office.run("close", "2099-01", status=1).stdout
    assert "state is TX" in office.run("close", "2026-03", "--state", "TX", status=3).stderr


def test_with_no_worker_an_act_is_sent_and_said_to_be_undecided_and_can_be_amended(office):
    assert office.open().worker.stop() == 0
    assert "Sent, but not yet decided" in office.run(*ADD).stderr
    for percent in (41, 42):
        office.run("factor", "amend", "pvu_customer-2026-02-10", "--percent", percent)
    assert [(each.get("version"), each["percent"]) for each in office.rig.messages("factors")] == [
        *((None, "40"), (1, "41"), (2, "42"))
    ]


def test_a_report_that_cannot_be_told_is_not_guessed_and_one_withdrawn_can_be_added_again(office):
    office.open().run(*ADD)
    office.run(*ADD, "--customer", 222)
    name = "pvu_customer-2026-02-10"
    assert "give --customer and --state" in office.run("factor", "withdraw", name, status=2).stderr
    assert "withdraw it and add" in office.run("factor", "amend", name, "--customer", 333, status=2).stderr
    assert "--percent is" in office.run(*ADD, "--percent", "0.4", status=2).stderr
    office.run("factor", "withdraw", name, "--customer", 288)
    assert "Accepted" in office.run(*ADD).stdout
    assert "as a repeat" in office.run(*ADD).stdout


@pytest.mark.parametrize(("answer", "status", "sent"), [(b"n\n", 1, 0), (b"y\n", 0, 1)])
def test_a_terminal_is_asked_first(office, answer, status, sent):
    office.open()
    ours, theirs = pty.openpty()
    os.write(ours, answer)
    command = [sys.executable, "-m", "tollsplit", *map(str, ADD), *office.rig.arguments]
    done = subprocess.run(command, stdin=theirs, capture_output=True, text=True, timeout=120)
    os.close(ours), os.close(theirs)
    assert 'Add report "pvu_customer-2026-02-10", which changes the bills by $0.00?' in done.stderr
    assert (done.returncode, len(office.rig.messages("factors"))) == (status, sent)


def test_rejects_that_were_mended_at_the_source_are_dismissed_with_a_reason_and_can_be_restored(office):
    for name, calls in (("a.csv", [cdr(seconds=-1), cdr("b", seconds=-2)]), ("b.csv", [cdr(direction="up")])):
        office.run("publish", "cdrs", save(table(calls), name), status=3)
    office.run("rejects", "dismiss", status=2)
    office.run("rejects", "dismiss", "--because", "mended", "--from-file", "a.csv", "--by", "ann")
    assert [cause["count"] for cause in office.rows("rejects")] == [1]
    first, second, third = office.rows("rejects", "--all")
    assert [row["status"] for row in (first, second, third)] == ["dismissed", "dismissed", "waiting"]
    assert first["note"].startswith("mended (ann, 20")
    assert "Replayed 1 CDR " in office.run("rejects", "replay").stderr
    office.run("rejects", "restore", "--id", second["id"])
    assert [cause["place"] for cause in office.rows("rejects")] == ["a.csv, line 3"]
    office.run("rejects", "dismiss", "--because", "x", "--id", third["id"], status=1)
