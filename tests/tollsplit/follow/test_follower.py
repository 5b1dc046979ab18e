"""`publish cdrs --follow`, and raw records, on a real broker."""

import signal
from pathlib import Path

import pytest

from tests.models.tariff.test_trunks import CONFIG, raw
from tests.support.commands import invoke, running
from tests.support.files import json_lines, save, table
from tests.support.kafka import Worker, wait_for
from tests.support.records import rate
from tests.support.serving import relayed
from tests.tollsplit.follow.test_followed_files import append
from tollsplit.demo.local_kafka import free_port


class Scraped(Worker):
    def __init__(self):
        self.port = free_port()


@pytest.mark.slow
def test_it_outlives_a_cut_link_and_a_kill_and_loses_nothing(rig):
    rig.config_file.write_text(CONFIG)
    Path("in").mkdir()
    calls, served = [raw(number, seconds=number) for number in range(40)], Scraped()
    worker = rig.worker().wait_until_ready()
    with relayed(rig) as relay:
        arguments = ["publish", "cdrs", "--follow", "in", "--prefix", rig.topics.prefix, "--port", served.port]
        arguments += ["--broker", relay.address]
        with running(Path.cwd(), "first", *arguments) as follower:
            append(json_lines([*calls[:10], raw(trunk_in="LOCAL"), raw(seconds=-1)]))
            follower.wait_for(lambda: served.metric("tollsplit_follow_records_total", source="in") == 11, "the calls")
            assert served.metric("tollsplit_follow_rejects_total") == 1
            assert served.metric("tollsplit_follow_last_write_timestamp_seconds") >= int(
                Path("in/file").stat().st_mtime
            )
            assert "in use by another follower" in rig.tollsplit("publish", "cdrs", "--follow", "in").stderr
            rig.run(relay.close())
            append(json_lines(calls[10:20]))
            follower.wait_for(lambda: "Waiting for Kafka" in follower.err, "it to notice")
            Path("in/file").rename("gone")
            rig.run(relay.open())
            follower.wait_for(lambda: rig.billed_calls() == 20, "the calls of the outage")
        append(table(calls[20:]), "in/dropped.csv")
        with running(Path.cwd(), "second", *arguments) as follower:
            follower.wait_for(lambda: rig.billed_calls() == 40, "the calls since the kill")
            assert follower.end(signal.SIGTERM) == 0
    rig.assert_bills(rate(calls, config=CONFIG).splits)
    assert worker.metric("tollsplit_cdrs_total", outcome="set_aside") == 1
    assert rig.messages("loads") == []


@pytest.mark.parametrize("arguments", [("factors", "."), ("cdrs", "-"), ("cdrs", "no/such"), ("cdrs", ".", "--wait")])
def test_what_cannot_be_followed_is_refused(arguments):
    assert invoke("publish", "--follow", *arguments).exit_code == 2


@pytest.mark.slow
def test_a_table_is_mended_and_changed_without_billing_twice(rig):
    def publish(*options):
        return rig.tollsplit("publish", "cdrs", "file", "--wait", "--yes", *options).stderr

    def restart(worker, config):
        assert worker.stop() == 0
        rig.config_file.write_text(config)
        return rig.worker().wait_until_ready()

    calls = [raw(), raw("b", trunk_in="TDM", cic=222), raw("c", trunk_in="NEW"), raw("d", trunk_in="LOCAL")]
    calls.append(raw("long", seconds=90_000))
    save(table([{"cic": ""} | call for call in calls]))
    rig.config_file.write_text(CONFIG)
    worker = rig.worker().wait_until_ready()
    said = publish()
    assert "5 CDRs: 3 rated, 1 rejected, 1 set aside." in said and "1 call of over a day" in said

    mended = CONFIG + '[[trunk_groups]]\nname = "NEW"\ncustomer = 555\n'
    worker = restart(worker, mended)
    assert "already rated" not in worker.log
    assert rig.tollsplit("rejects", "replay", "--reason", "no_customer").returncode == 0
    rig.assert_bills(rate(calls, config=mended).splits)
    assert "add up to the split" in rig.tollsplit("explain", "0288|NY|2026-03|ALBY", "--calls").stdout

    changed = mended.replace('customer = "0288"', 'customer = "0333"')
    warning = "\"1101\" was customer 0288's and is now customer 0333's, for days already rated"
    assert warning in rig.tollsplit("preview", "--config", save(changed, "draft.toml")).stderr
    publish("--set", "void=true")
    worker = restart(worker, changed)
    publish("--set", "version=1")
    rig.assert_bills(rate(calls, config=changed).splits)
    assert "was customer 0333's" in restart(worker, mended).log


@pytest.mark.slow
def test_an_undo_is_refused_only_where_a_changed_table_has_moved_its_calls(rig):
    rig.config_file.write_text(CONFIG)
    worker = rig.worker().wait_until_ready()
    rig.tollsplit("publish", "cdrs", save(json_lines([raw()])), "--wait")
    load = rig.messages("loads")[0]["id"]
    moved, grown = CONFIG.replace('customer = "0288"', 'customer = "0333"'), CONFIG + '[[trunk_groups]]\nname = "N"\n'
    for config, status, words in ((moved, 1, "1 call would stay billed"), (grown, 0, "1 CDR taken back")):
        assert worker.stop() == 0
        rig.config_file.write_text(config)
        worker = rig.worker().wait_until_ready()
        done = rig.tollsplit("loads", "undo", load, "--yes")
        assert (done.returncode, words in " ".join((done.stdout + done.stderr).split())) == (status, True)
    wait_for(lambda: rig.billed_calls() == 0)
