"""Topics that were deleted, made anew or cut short, and configurations that cross in a rolling restart."""

import json
import signal

import pytest

from models.meter.meter import Meter
from models.records.journal import encode_entry, partition_of
from models.tariff.config_file import parse_config
from streams.topics.provision import Sizing, provision
from tests.support.commands import invoke, running
from tests.support.kafka import wait_for
from tests.support.records import CONFIG, NOW_MS, as_records, cdr, factor, rate, state
from tollsplit.demo.local_kafka import free_port

CALLS = [cdr(number) for number in range(10)]


def billing(rig, calls=CALLS, factors=()):
    rig.send("cdrs", calls)
    rig.send("factors", factors)
    worker = rig.worker()
    rig.assert_bills(rate(calls, factors).splits)
    return worker.wait_until_ready()


def assert_stops(worker, words):
    assert worker.exit_status() == 2, worker.log
    assert words in worker.log.splitlines()[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "tables", [["calls"], ["windows"], ["splits"], ["factors"], ["calls", "windows", "splits", "factors"]]
)
def test_a_changelog_that_was_made_anew_stops_the_worker_with_its_store_or_without(rig, tables):
    worker = billing(rig, factors=[factor()])
    assert worker.stop() == 0
    before = rig.messages("billing")
    for table in tables:
        rig.recreate_topic(rig.topics.changelog(table))
    rig.send("cdrs", CALLS)
    named = f"{tables[0]}-changelog" * (len(tables) == 1)
    assert_stops(rig.worker(), f"{named} partition")
    assert list(worker.data_dir.glob(f"partition-{partition_of(('0288', 'NY'), 2)}/*.sst"))
    assert_stops(rig.worker("empty"), f"{named} partition")
    assert rig.messages("billing") == before
    refused = invoke("backup", rig.folder / "backup", *rig.arguments)
    assert (refused.exit_code, "has lost records" in refused.stderr) == (2, True)
    assert not list((rig.folder / "backup").iterdir())


@pytest.mark.slow
def test_a_changelog_that_is_made_anew_under_a_running_worker_takes_no_commit(rig):
    worker = billing(rig)
    rig.recreate_topic(rig.topics.changelog("calls"))
    rig.send("cdrs", [cdr("more")])
    assert_stops(worker, "calls-changelog partition")
    assert_stops(rig.worker("empty"), "calls-changelog partition")
    assert rig.billed_calls() == 10


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["billing", "cdrs", "manifest"])
def test_a_topic_that_vanished_is_made_anew_only_on_request(rig, kind):
    assert billing(rig).stop() == 0
    rig.delete_topic(rig.topics.named(kind))
    assert_stops(rig.worker(), "--recreate-topics")
    if kind != "manifest":
        (rig.folder / "more.jsonl").write_text(json.dumps(cdr("more")))
        assert invoke("publish", "cdrs", rig.folder / "more.jsonl", *rig.arguments).exit_code == 2
    worker = rig.worker("a", "--recreate-topics").wait_until_ready()
    assert kind == "manifest" or f"{rig.topics.named(kind)} had vanished" in worker.log
    assert invoke("resend", *rig.arguments).exit_code == 0
    rig.send("cdrs", CALLS)
    rig.assert_bills(rate(CALLS).splits)


@pytest.mark.parametrize("count", [4, 25])
def test_a_cdr_topic_that_is_made_anew_and_grows_past_the_workers_place_is_read_again(rig, count):
    rig.partitions = 1
    worker = billing(rig)
    worker.signal(signal.SIGSTOP)
    rig.recreate_topic(rig.topics.cdrs)
    rig.send("cdrs", more := [cdr(number) for number in range(10, 10 + count)])
    worker.signal(signal.SIGCONT)
    rig.assert_bills(rate(CALLS + more).splits)


def journal(rig, text, calls):
    """As a meter with that configuration would, with no ledger to post it."""
    rig.ask(lambda cluster: provision(cluster, rig.topics, Sizing(rig.partitions)))
    batch = Meter(parse_config(text.encode())).read_cdrs(as_records(calls), NOW_MS).calls
    for partition, own in batch.by_partition(rig.partitions):
        rig.send("journal", list(encode_entry(own)), partition=partition)


def test_an_office_cannot_be_listed_in_another_state_while_its_call_waits_in_the_journal(rig):
    before, call = CONFIG + state("NJ"), cdr(end_office="X")
    journal(rig, before, [call])
    rig.config_file.write_text(before + '[end_offices.X]\nstate = "NJ"')
    assert_stops(rig.worker(), "end_offices.X.state is NJ, but it was not set")
    previewed = invoke("preview", "--config", rig.config_file, *rig.arguments)
    assert (previewed.exit_code, "end_offices.X.state is NJ" in previewed.stderr) == (2, True)
    rig.config_file.write_text(before)
    rig.worker()
    rig.send("cdrs", [call])
    rig.assert_bills(rate([call], config=before).splits)


@pytest.mark.slow
def test_a_bill_day_added_in_a_rolling_restart_leaves_both_files_able_to_run(rig):
    other = next(
        code for code in ("NJ", "CT", "MA", "VT") if partition_of(("0288", code), 2) != partition_of(("0288", "NY"), 2)
    )
    old = CONFIG + state(other)
    new = old + "[customers.0288]\nbill_day = 16\n"
    workers = []
    for name, text in (("old", old), ("new", new)):
        rig.config_file.write_text(text)
        workers.append(rig.worker(name).wait_until_ready())
    wait_for(
        lambda: (
            [each.is_ready() and each.metric("tollsplit_partitions_owned", stage="ledger") for each in workers]
            == [1, 1]
        )
    )
    rig.send("cdrs", calls := [cdr(), cdr(state=other)])
    wait_for(lambda: rig.billed_calls() == 2)
    periods = {each["state"]: each["period"] for each in rig.messages("billing")}
    assert sorted(periods.values()) == ["2026-02", "2026-03"]
    assert [worker.stop() for worker in workers] == [0, 0]

    for number, text in enumerate((old, new), 1):
        rig.config_file.write_text(text)
        worker = rig.worker("new").wait_until_ready()
        rig.send("cdrs", [*calls, *(call | {"id": number} for call in calls), cdr(number, customer=1)])
        wait_for(rig.is_drained)
        assert "would be final" in invoke("close", "2026-03", "--dry-run", *rig.arguments).stdout
        assert (rig.billed_calls(), worker.stop()) == (2 + 3 * number, 0)
        assert worker.log.count("That account keeps its stored bill day") == 1
    assert {each["state"]: each["period"] for each in rig.messages("billing") if each["customer"] == "0288"} == periods


@pytest.mark.slow
def test_a_split_that_cannot_be_priced_is_shown_everywhere_until_the_configuration_is_mended(rig):
    newer = CONFIG + state("NJ")
    worker = rig.worker().wait_until_ready()
    journal(rig, newer, calls := [cdr(), cdr(state="NJ", end_office="albynyssds0")])
    wait_for(lambda: (worker.metric("tollsplit_splits_held"), rig.billed_calls()) == (1, 1))
    status, statement = invoke("status", *rig.arguments), invoke("statement", "--period", "2026-03", *rig.arguments)
    assert (status.exit_code, "can't price 1 split" in status.stdout, "can't price 1 split" in statement.stderr) == (
        1,
        True,
        True,
    )
    assert ("states.NJ is missing" in worker.log, worker.stop()) == (True, 0)
    rig.config_file.write_text(newer)
    worker = rig.worker().wait_until_ready()
    rig.send("cdrs", calls)
    rig.assert_bills(rate(calls, config=newer).splits)
    assert 'End offices "ALBYNYSSDS0" and "albynyssds0" differ only in case' in worker.log


@pytest.mark.parametrize("options", [("--data-dir", "var/w1"), ("--share-data-dir",)])
def test_a_relative_data_folder_works(rig, options):
    rig.send("cdrs", CALLS)
    arguments = ("--config", rig.config_file, *rig.arguments, "--partitions", 2, "--port", free_port(), *options)
    with running(rig.folder, "worker", "worker", *arguments) as worker:
        worker.wait_for(lambda: rig.billed_calls() == 10, "the bills")
        assert worker.end(signal.SIGTERM) == 0
    own = "var/w1" if "--data-dir" in options else "tollsplit-data/worker-1"
    assert sorted(rig.folder.rglob("partition-*")) == [rig.folder / own / f"partition-{number}" for number in (0, 1)]
