"""The desk on a real broker."""

import signal
import subprocess
import sys
from unittest.mock import patch

import msgspec
import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.admin import NewTopic

from tests.models.study.test_days import traffic, weekly
from tests.support.desk import KEY, csv_rows, run, total
from tests.support.kafka import PATIENCE_S, wait_for
from tests.support.records import cdr, encode, rate
from tests.support.serving import Relay, bill, delete_topics, serving
from tollsplit.demo.local_kafka import free_port
from tollsplit.desk.sources import Source
from tollsplit.desk.splits import NotASplit, Split
from tollsplit.rejects.summary import Suspended, replay_marks

REPORTS = (
    ("statement", "--period", "2026-03", "--by", "end-office"),
    ("credits", "--quarter", "2026Q1"),
    ("audit", "--period", "2026-03"),
    ("explain", KEY),
)


def test_reports_read_committed_messages_and_leave_no_group(rig, month):
    async def abort():
        async with AIOKafkaProducer(**rig.connection.options(), transactional_id=rig.topics.prefix) as producer:
            await producer.begin_transaction()
            await producer.send_and_wait(
                rig.topics.billing, encode(month.billing[-1] | {"customer": "aborted"}), b"key"
            )
            await producer.abort_transaction()

    async def groups(cluster):
        admin = await cluster.admin()
        names = [name for name, _ in await admin.list_consumer_groups()]
        return [name for name in names if rig.topics.prefix in name]

    rig.create_topics()
    rig.run(abort())
    bill(rig, month.billing)
    rig.send("decisions", month.decisions)
    rig.send("cdrs", [month.cdrs.read_bytes()])
    for report in REPORTS:
        saved = month.run(*report, *month.decided * (report[0] in ("audit", "explain")))
        assert run(*report, *rig.arguments).stdout == saved.stdout
    assert "The calls add up to the split" in run("explain", KEY, "--calls", *rig.arguments).stdout
    assert rig.ask(groups) == []

    bill(rig, [month.billing[0] | {"status": "forged"}])
    assert "passed over, since no worker wrote it" in run(*REPORTS[0], *rig.arguments).stderr


WITH_HELPERS = """
import os, sys
from tollsplit import cli
from tollsplit.desk import sources
os.sched_getaffinity, sources.HELPER_FROM_SPLITS = lambda _: {0, 1}, 1
os.register_at_fork(after_in_parent=lambda: print("forked", file=sys.stderr))
cli.main()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks helpers")
def test_a_report_says_the_same_with_a_helper(rig):
    calls = [*traffic(lambda day: weekly(day) * (day.day != 11)), *(cdr(customer=code) for code in range(8))]
    rig.send("cdrs", [calls])
    rig.worker()
    rig.assert_bills(splits := rate(calls).splits)

    async def send_foreign():
        async with AIOKafkaProducer(**rig.connection.options()) as producer:
            await producer.send_and_wait(rig.topics.billing, b"foreign", b"key", partition=1)

    rig.run(send_foreign())
    said = {}
    for report in ("statement", "audit"):
        arguments = [report, "--period", "2026-03", "--output", "csv", *map(str, rig.arguments)]
        alone = run(*arguments)
        helped = subprocess.run(
            [sys.executable, "-c", WITH_HELPERS, *arguments], capture_output=True, text=True, check=True
        )
        assert (helped.stdout, helped.stderr) == (alone.stdout, f"forked\n{alone.stderr}")
        assert helped.stderr.count("passed over") == 1
        said[report] = csv_rows(helped.stdout)
    assert total(said["statement"]) == total(splits)
    assert {row["day"] for row in said["audit"]} >= {"2026-03-11"}


def test_a_workers_message_gives_the_same_sums_however_it_is_decoded(month):
    for message in month.billing:
        whole = Split.decode(text := msgspec.json.encode(message))
        lines_first = msgspec.json.encode({"schema": 1, "lines": []} | message)
        assert Split.decode(text, is_a_workers=True) == Split.decode(lines_first, is_a_workers=True) == whole
        summed = Split.decode(text, is_a_workers=True, keeps_lines=False)
        assert (summed.totals, summed.billed, summed.packed_lines) == (whole.totals, whole.billed, b"")
        charges = [charge for line in message["lines"] for charge in line["charges"]]
        assert list(summed.cents_by_jurisdiction()) == [
            100 * total([charge for charge in charges if charge["jurisdiction"] == name]) for name in message["mou"]
        ]


@pytest.mark.parametrize("keeps_lines", [True, False])
@pytest.mark.parametrize(("sound", "damaged"), [(b'"charges":[', b'"charges":'), (b'"amount":"', b'"amount":"1')])
def test_a_workers_damaged_lines_are_a_fault_when_they_are_summed(month, sound, damaged, keeps_lines):
    text = msgspec.json.encode(month.billing[0]).replace(sound, damaged, 1)
    split = Split.decode(text, is_a_workers=True, keeps_lines=keeps_lines)
    with pytest.raises(NotASplit, match="the lines of"):
        split.cents_by_jurisdiction()


def test_no_topics_and_no_broker_are_one_line_each(rig):
    assert "check --prefix" in run(*REPORTS[0], *rig.arguments, status=2).stderr
    assert "Can't reach Kafka" in run(*REPORTS[0], "--broker", f"127.0.0.1:{free_port()}", status=1).stderr


def test_the_page_waits_follows_and_outlasts_a_lost_broker(rig, month):
    def shows(words, path="/?period=2026-03"):
        wait_for(lambda: words in server.get(path), words)

    def amount(messages):
        last = {(m["customer"], m["state"], m["end_office"]): m for m in messages if m["period"] == "2026-03"}
        return f'id="amount">${total(last.values())}<'

    relay = Relay(rig.broker)
    before = [message for message in month.billing if message["status"] != "adjustment"]
    [reject] = rate([cdr(seconds=-1)]).rejects
    with serving("--broker", relay.address, "--prefix", rig.topics.prefix) as server:
        shows("Can&#39;t reach Kafka")
        assert server.get("/healthz") == "waiting\n"
        rig.run(relay.open())
        shows("has no topic")
        bill(rig, before)
        rig.send("rejects", [reject])
        shows(amount(before))
        shows("1 reject, by cause", "/rejects")

        rig.run(relay.close())
        shows("The broker is lost")
        assert amount(before) in server.get("/?period=2026-03")
        bill(rig, [message for message in month.billing if message not in before])
        rig.ask(lambda cluster: cluster.create([NewTopic(rig.topics.named("replays"), 1, 1)]))
        rig.send("replays", [replay_marks([Suspended.decode(encode(reject)).key])])
        rig.run(relay.open())
        shows(amount(month.billing))
        shows("No rejects are waiting", "/rejects")
        shows("live", "/healthz")

        delete_topics(rig)
        shows("No splits yet", "/")

        server.process.send_signal(signal.SIGTERM)
        assert server.process.wait(PATIENCE_S) == 0
        assert "Traceback" not in server.process.stderr.read()
    rig.run(relay.close())


def test_a_report_decodes_only_its_own_splits_and_reads_the_cdrs_once(rig):
    calls = [cdr(), cdr(customer="0222"), cdr(start="2026-04-04T15:04:05Z")]
    rig.create_topics()
    bill(rig, rate(calls).splits)
    rig.send("cdrs", [calls])
    with patch.object(Split, "decode", wraps=Split.decode) as decode:
        assert "0288" in run("statement", "--period", "2026-03", "--customer", "288", *rig.arguments).stdout
    assert decode.call_count == 1
    with patch.object(Source, "scan_cdrs", autospec=True, side_effect=Source.scan_cdrs) as scan:
        assert "The calls add up to the split" in run("explain", KEY, "--calls", *rig.arguments).stdout
    assert scan.call_count == 1
