import json
import threading

import pytest
from aiokafka import TopicPartition

from models.ledger.closes import LAST_KEY, LastOrder
from models.ledger.moving import Contents
from models.records.journal import Postmark
from streams.backup import restore
from streams.kafka.writer import writing
from tests.streams.worker.conftest import Flow
from tests.streams.worker.test_lost_records import journal
from tests.support.commands import invoke
from tests.support.files import json_lines
from tests.support.kafka import Rig, wait_for
from tests.support.records import CONFIG, cdr, factor, key_of, rate, state

CLOSE = {"close": "2026-03"}


@pytest.fixture
def other(rig):
    (folder := rig.folder / "other").mkdir()
    with Rig(rig.broker, folder) as other:
        yield other
        other.remove_topics()


def run(rig, *arguments, status=0):
    done = invoke(*arguments, *rig.arguments)
    assert done.exit_code == status, done.output
    return done


def move(rig, other, *options, backing_up=()):
    saved = run(rig, "backup", rig.folder / "backup", *backing_up)
    run(other, "restore", rig.folder / "backup", *options)
    other.config_file.write_text(rig.config_file.read_text())
    return saved


async def set_offset(rig, partition, offset, note=""):
    async with writing(rig.connection, rig.topics.prefix) as writer:
        await writer.begin()
        await writer.add_offset(rig.topics.prefix, partition, offset, note)
        await writer.commit()


def by_split(messages):
    return sorted(messages, key=lambda each: (key_of(each), each["revision"]))


def publish(rig, name, calls, status=0):
    (rig.folder / name).write_text(json_lines(calls))
    run(rig, "publish", "cdrs", rig.folder / name, "--wait", status=status)
    return json.loads(run(rig, "loads", "--output", "json").stdout.splitlines()[-1])["id"]


@pytest.mark.parametrize("partitions", [pytest.param(1, marks=pytest.mark.slow), 5])
def test_everything_carries_on_from_a_restore_with_other_partitions(rig, other, partitions):
    calls = [cdr(number, customer=number % 7 + 1) for number in range(28)]
    events = [
        factor(customer=1),
        factor("c", "pvu_company", 10),
        factor("w", customer=2),
        factor("w", customer=2, void=True),
    ]
    rig.worker().wait_until_ready()
    kept = publish(rig, "kept", [*calls, cdr("texan", state="TX")], status=3)
    run(rig, "loads", "undo", publish(rig, "undone", [cdr("wrong")]))
    run(rig, "rejects", "dismiss", "--because", "not ours")
    rig.send("factors", [*events, CLOSE, {"reopen": "2026-03", "customer": 3}])
    wait_for(rig.is_drained)
    wrong = publish(rig, "late", [cdr("late", customer=1)])
    move(rig, other, "--partitions", partitions)

    other.worker().wait_until_ready()
    other.send("cdrs", calls)
    other.send("factors", events)
    other.assert_bills(rate([*calls, cdr("late", customer=1)], events).splits)
    assert by_split(other.messages("billing")) == by_split(rig.messages("billing"))
    for kind in ("decisions", "rejects", "loads", "replays"):
        assert other.messages(kind) == rig.messages(kind)
    assert (
        len(other.ask(lambda cluster: cluster.end_offsets(cluster.partitions(other.topics.journal), committed=True)))
        == partitions
    )

    for each in (rig, other):
        run(each, "loads", "undo", wrong)
        run(each, "reopen", "2026-03", "--customer", 2)
        run(each, "factor", "amend", "c", "--percent", 20)
        run(each, "close", "2026-03")
    assert by_split(other.messages("billing")) == by_split(rig.messages("billing"))
    assert other.messages("decisions") == rig.messages("decisions")
    run(other, "loads", "undo", kept)
    other.assert_bills(rate(calls, [*events, events[1] | {"version": 1, "percent": 20}]).splits)


@pytest.mark.slow
def test_backups_taken_while_calls_factors_and_orders_flow_are_each_consistent(rig, other):
    flow, stop = Flow(rig), threading.Event()
    for name in "ab":
        rig.worker(name, "--commit-interval", 10)
    flow.send()
    wait_for(rig.billed_calls)

    def sending():
        while not stop.is_set() and len(flow.cdrs) < 3_900:
            flow.send(20, 1)
            if len(flow.cdrs) % 200 == 0:
                rig.send("factors", [{"reopen" if len(flow.cdrs) % 400 else "close": "2026-03"}])

    sender = threading.Thread(target=sending)
    sender.start()
    try:
        wait_for(lambda: len(flow.cdrs) > 700)
        move(rig, other, "--partitions", 3)
    finally:
        stop.set()
        sender.join()
    other.worker()
    in_backup = [each for each in other.messages("factors") if "id" in each]
    other.assert_bills(rate(other.messages("cdrs"), in_backup, flow.config).splits)
    other.send("cdrs", flow.cdrs)
    other.send("factors", flow.factors)
    flow.rig = other
    flow.assert_billed()


@pytest.mark.slow
def test_what_waited_in_the_journal_and_the_inputs_is_rated_after_a_restore_and_no_order_twice(rig, other):
    rig.send("cdrs", [cdr()])
    rig.send("factors", [CLOSE, {"reopen": "2026-03"}])
    worker = rig.worker()
    wait_for(lambda: len(rig.messages("decisions")) == 2)
    assert worker.stop() == 0

    rig.run(set_offset(rig, TopicPartition(rig.topics.factors, 0), 0))
    journal(rig, CONFIG, [cdr("journalled")])
    rig.send("cdrs", [cdr("waiting")])
    rig.send("factors", [factor()])
    move(rig, other, "--partitions", 3, backing_up=["--no-cdrs"])
    other.worker()
    other.assert_bills(rate([cdr(), cdr("journalled"), cdr("waiting")], [factor()]).splits)
    assert other.messages("cdrs") == [cdr("waiting")]
    assert len(other.messages("decisions")) == 3
    assert [each["status"] for each in other.messages("billing")].count("final") == 1
    refused = run(other, "loads", "undo", publish(other, "again", [cdr()]), status=1)
    assert "no longer holds what was sent before" in refused.stderr


@pytest.mark.slow
def test_a_backup_and_a_restore_mend_a_gap_in_the_journal_and_lost_bills(rig, other):
    rig.partitions = 1
    rig.send("cdrs", [cdr(customer=1)])
    worker = rig.worker()
    rig.assert_bills(rate([cdr(customer=1)]).splits)
    assert worker.stop() == 0
    rig.send("cdrs", [cdr()])
    journal(rig, CONFIG, [cdr()])
    rig.ask(lambda cluster: cluster.trim({TopicPartition(rig.topics.journal, 0): 2}))
    rig.recreate_topic(rig.topics.billing)
    said = move(rig, other).stderr
    assert "has a gap" in said and "has lost bills" in said
    other.worker()
    other.assert_bills(rate([cdr(customer=1), cdr()]).splits)


@pytest.mark.slow
def test_a_cdr_log_that_changed_after_it_was_read_is_read_again_after_a_restore(rig, other):
    rig.partitions, calls = 1, [cdr(number) for number in range(25)]
    rig.send("cdrs", calls[:10])
    worker, cdrs = rig.worker(), TopicPartition(rig.topics.cdrs, 0)
    rig.assert_bills(rate(calls[:10]).splits)
    assert worker.stop() == 0
    commit = rig.ask(lambda cluster: cluster.group_commits(rig.topics.prefix, [cdrs]))[cdrs]
    rig.recreate_topic(rig.topics.cdrs)
    rig.send("cdrs", calls[10:])
    rig.run(set_offset(rig, cdrs, *commit))
    move(rig, other)
    other.worker()
    other.assert_bills(rate(calls).splits)


@pytest.mark.slow
def test_after_a_restore_an_undo_still_bills_no_record_that_was_rejected(rig, other):
    replayed, never = cdr("replayed", state="NJ"), cdr("never", state="NJ")
    rig.send("cdrs", [replayed, never])
    worker = rig.worker()
    wait_for(rig.is_drained)
    assert worker.stop() == 0
    rig.config_file.write_text(config := CONFIG + state("NJ"))
    rig.worker().wait_until_ready()
    rig.send("cdrs", [replayed])
    load = publish(rig, "again", [replayed, never])
    move(rig, other, "--partitions", 3)
    other.worker().wait_until_ready()
    run(other, "loads", "undo", load)
    other.assert_bills(rate([replayed], config=config).splits)


@pytest.mark.parametrize(
    ("key", "metered", "is_part_way"),
    [(b"close|2026-03||", 8, False), (b"close|2026-03||", 7, True), (b"close|2026-02||", 8, True)],
)
def test_a_close_that_an_older_worker_took_in_one_partition_is_not_part_way(key, metered, is_part_way):
    contents, last = Contents(2), LastOrder(1, Postmark(7, 0, 1))
    contents.add("factors", 0, [(b"acts|2026-03||", b"\1"), (LAST_KEY, last.encode())])
    contents.add("factors", 1, [(key, b"\1")])
    assert contents.has_an_order_part_way(metered) == is_part_way


def test_mistakes_with_a_backup_are_refused_and_change_nothing(rig, other, monkeypatch):
    folder = rig.folder / "backup"
    assert "has no topic" in run(rig, "backup", folder, status=2).stderr
    rig.send("cdrs", [cdr()])
    rig.worker()
    rig.assert_bills(rate([cdr()]).splits)
    run(rig, "backup", folder)
    assert "isn't an empty folder" in run(rig, "backup", folder, status=2).stderr
    assert "has held records" in run(rig, "restore", folder, status=2).stderr
    assert "has no backup.json" in run(other, "restore", rig.folder, status=2).stderr
    assert "is whole" in run(other, "restore", folder, "--dry-run").stderr

    for file in folder.iterdir():
        whole = file.read_bytes()
        flipped = whole.replace(b'"partitions": 2', b'"partitions": 3') if file.suffix == ".json" else whole[:-1] + b"?"
        for damaged in (flipped, whole[: len(whole) // 2]):
            file.write_bytes(damaged)
            assert f"{file.name} is missing or damaged" in run(other, "restore", folder, status=2).stderr
        file.write_bytes(whole)
    assert other.ask(lambda cluster: cluster.end_offsets(cluster.partitions(other.topics.cdrs), committed=True)) == {}

    def cut_off(_):
        raise KeyboardInterrupt

    for step in ("fill", "_write_common_records"):
        with monkeypatch.context() as patch:
            patch.setattr(restore._Filling, step, cut_off)
            run(other, "restore", folder, status=130)
        worker = other.worker(step)
        assert (worker.exit_status(), "its restore was cut off" in worker.log) == (2, True)
        if step == "fill":
            run(other, "restore", folder)
            other.worker().wait_until_ready()
            other.remove_topics()
            other.move_to_new_prefix(2)
