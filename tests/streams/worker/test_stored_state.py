"""Data folders, changelogs, topics and configurations that aren't as the worker left them."""

import itertools
import json
import shutil

import msgspec
import pytest
from aiokafka import TopicPartition
from aiokafka.admin import NewPartitions, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from models.values.errors import NewerFormat
from streams.errors import SetupError
from streams.kafka.reader import Reader
from streams.store.data_folder import DataFolder
from streams.topics.provision import Sizing, provision, write_manifest
from tests.support.kafka import wait_for
from tests.support.records import CONFIG, cdr, factor, rate


def alter(rig, topic, settings):
    async def altering(cluster):
        wanted = {**rig.topics.internal, **rig.topics.public}[topic] | settings
        await (await cluster.admin()).alter_configs([ConfigResource(ConfigResourceType.TOPIC, topic, wanted)])

    rig.ask(altering)
    wait_for(lambda: settings.items() <= rig.ask(lambda cluster: cluster.settings([topic]))[topic].items())


def keys_in(rig, table):
    async def reading(cluster):
        fetches = Reader(cluster, detailed=True).read_topic(rig.topics.changelog(table))
        return [
            (key, value is not None)
            async for each in fetches
            for key, value in zip(each.keys, each.values, strict=True)
        ]

    return rig.ask(reading)


def compact_eagerly(rig):
    for table in ("factors", "windows", "splits", "calls"):
        alter(rig, rig.topics.changelog(table), {"segment.ms": "100", "min.cleanable.dirty.ratio": "0.0"})


@pytest.mark.slow
def test_a_wiped_stale_or_corrupt_folder_is_rebuilt_from_compacted_changelogs(rig, flow):
    worker = rig.worker().wait_until_ready()
    folder, stale = worker.data_dir, rig.folder / "stale"
    compact_eagerly(rig)
    flow.send()
    flow.assert_billed()
    assert worker.stop() == 0
    shutil.copytree(folder, stale)
    first_progress = keys_in(rig, "splits").count((b"progress", True))
    looks = itertools.count()

    def is_compacted():
        if keys_in(rig, "splits").count((b"progress", True)) <= max(first_progress, 4):
            return True
        # Kafka compacts a segment only once a later record has begun the next, so repeats go in now and then.
        if next(looks) % 30 == 29:
            rig.send("cdrs", [flow.cdrs])
        return False

    def wipe():
        shutil.rmtree(folder)

    def go_stale():
        wipe()
        shutil.copytree(stale, folder)

    def corrupt():
        for file in folder.glob("partition-0/MANIFEST-*"):
            file.write_bytes(b"x" * 500)
        for file in folder.glob("partition-1/*.sst"):
            with file.open("r+b") as damaged:
                damaged.write(b"x" * 64)

    for fault in (wipe, go_stale, corrupt):
        fault()
        worker = rig.worker().wait_until_ready()
        # Every call again, so that any id that was lost would be billed twice.
        rig.send("cdrs", [flow.cdrs])
        flow.send()
        flow.assert_billed()
        if fault is wipe:
            wait_for(is_compacted, "compaction")
        assert worker.stop() == 0
    assert worker.log.count("Rebuilding the store") == 2


def test_archived_ids_leave_the_changelog_and_stay_archived_after_a_rebuild(rig):
    rig.config_file.write_text("archive_after_days = 0\n" + CONFIG)
    worker = rig.worker("a").wait_until_ready()
    compact_eagerly(rig)
    rig.send("cdrs", [cdr()])
    rig.send("factors", [{"close": "2026-03"}])
    wait_for(lambda: (b"c|0288|NY|2026-03|0", False) in keys_in(rig, "calls"), "the chunk's tombstone")
    april = []

    def is_compacted():
        # Kafka compacts a segment only once a later record has begun the next.
        april.append(cdr(len(april), start="2026-04-02T12:00:00Z"))
        rig.send("cdrs", april[-1:])
        return (b"c|0288|NY|2026-03|0", True) not in keys_in(rig, "calls")

    wait_for(is_compacted)
    assert worker.stop() == 0
    rig.worker("b")
    rig.send("cdrs", [cdr(), *april])
    rig.send("factors", [factor()])
    rig.assert_bills(rate([cdr(), *april], [factor()]).splits)
    assert [each["reason"] for each in rig.messages("rejects")] == ["archived"]


def test_a_restart_reprices_under_new_rates_and_refuses_a_new_time_zone(rig):
    calls = [cdr(), cdr("april", start="2026-04-02T12:00:00Z")]
    rig.send("cdrs", calls)
    worker = rig.worker("a")
    rig.assert_bills(rate(calls).splits)

    rig.config_file.write_text(CONFIG.replace("New_York", "Chicago"))
    refused = rig.worker("b")
    assert refused.exit_status() == 2
    assert "states.NY.timezone is America/Chicago" in refused.log
    assert (worker.metric("tollsplit_rebalances_total"), worker.stop()) == (1, 0)

    dearer = CONFIG + '[[states.NY.rates]]\nelement = "port"\neffective = 2026-04-01\ninterstate = 1\nintrastate = 1\n'
    rig.config_file.write_text(dearer)
    rig.worker("a")
    rig.assert_bills(rate(calls, config=dearer).splits)
    assert [(each["period"], each["revision"]) for each in rig.messages("billing")[2:]] == [("2026-04", 2)]


def test_compacted_public_topics_are_used_as_they_are(rig):
    compacted = {"cleanup.policy": "compact"}
    topics = [NewTopic(name, 1, 1, None, compacted) for name in (rig.topics.rejects, rig.topics.decisions)]
    rig.ask(lambda cluster: cluster.create(topics))
    rig.send("cdrs", [cdr(), b"junk", cdr(seconds=900)], partition=0)
    rig.send("factors", [factor()])
    rig.worker()
    rig.assert_bills(rate([cdr()], [factor()]).splits)
    assert (len(rig.messages("rejects")), len(rig.messages("decisions"))) == (2, 1)


def test_a_write_that_the_broker_always_refuses_ends_the_worker(rig):
    rig.send("cdrs", [cdr()])
    alter(rig, rig.topics.billing, {"max.message.bytes": "200"})
    worker = rig.worker()
    assert worker.exit_status() == 1
    assert f"Kafka refuses a write to {rig.topics.billing}" in worker.log.splitlines()[-1]


def test_a_gap_in_the_journal_is_fatal(rig):
    rig.partitions = 1
    rig.ask(lambda cluster: provision(cluster, rig.topics, Sizing(1)))
    rig.send("journal", [b"never read"])
    rig.ask(lambda cluster: cluster.trim({TopicPartition(rig.topics.journal, 0): 1}))
    worker = rig.worker()
    assert worker.exit_status() == 1
    assert f"There is a gap in {rig.topics.journal} partition 0" in worker.log


def test_a_folder_of_another_prefix_cluster_or_format_or_in_use_is_refused(tmp_path):
    folder = DataFolder(tmp_path)
    folder.claim("cluster", "prefix", "ledger")
    with pytest.raises(SetupError, match="in use by another worker"):
        DataFolder(tmp_path)
    with pytest.raises(SetupError, match="belongs to prefix prefix, not other"):
        folder.refuse_foreign("cluster", "other")
    with pytest.raises(SetupError, match="belongs to Kafka cluster cluster, not other"):
        folder.refuse_foreign("other", "prefix")
    (tmp_path / "tollsplit.json").write_text(json.dumps({"format": 3}))
    with pytest.raises(NewerFormat):
        folder.refuse_foreign("cluster", "prefix")
    folder.close()


def test_a_folder_from_earlier_topics_of_the_same_names_is_emptied(tmp_path):
    for ledger, expected in (("first", None), ("first", 7), ("second", None)):
        folder = DataFolder(tmp_path)
        folder.claim("cluster", "prefix", ledger)
        folder.keep_open({0})
        assert folder.stores[0].by_name["splits"].offset == expected
        folder.stores[0].by_name["splits"].apply([], 7)
        folder.close()


def test_topics_are_created_to_keep_what_they_must(rig):
    rig.ask(lambda cluster: provision(cluster, rig.topics, Sizing(3)))
    topics = rig.topics
    settings = rig.ask(lambda cluster: cluster.settings([*topics.public, *topics.internal]))
    assert {
        settings[name]["retention.ms"] for name in (topics.factors, topics.decisions, topics.rejects, topics.journal)
    } == {"-1"}
    assert {settings[name]["cleanup.policy"] for name in settings if "changelog" in name or "billing" in name} == {
        "compact"
    }
    assert settings[topics.billing]["min.compaction.lag.ms"] == str(7 * 86_400_000)
    assert rig.ask(lambda cluster: provision(cluster, topics, Sizing(5))).partitions == 3


async def widen_journal(rig, cluster):
    await (await cluster.admin()).create_partitions({rig.topics.journal: NewPartitions(3)})


async def delete_changelog(rig, cluster):
    await (await cluster.admin()).delete_topics([rig.topics.changelog("calls")])


def refusal(rig, sizing=Sizing(2)):  # noqa: B008
    try:
        rig.ask(lambda cluster: provision(cluster, rig.topics, sizing))
    except (SetupError, NewerFormat) as error:
        return str(error)
    return ""


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda rig: rig.ask(lambda cluster: widen_journal(rig, cluster)),
            "journal has 3 partitions, but it was created with 2",
        ),
        (lambda rig: rig.ask(lambda cluster: delete_changelog(rig, cluster)), "calls-changelog is missing"),
        (
            lambda rig: alter(rig, rig.topics.changelog("calls"), {"cleanup.policy": "compact,delete"}),
            "set cleanup.policy=compact",
        ),
        (lambda rig: alter(rig, rig.topics.journal, {"retention.ms": "1000"}), "set retention.ms=-1"),
    ],
)
def test_a_changed_internal_topic_is_refused(rig, change, words):
    assert refusal(rig) == ""
    change(rig)
    assert words in wait_for(lambda: refusal(rig))


def test_topics_of_a_newer_release_are_refused(rig):
    manifest = rig.ask(lambda cluster: provision(cluster, rig.topics, Sizing(1)))
    rig.ask(lambda cluster: write_manifest(cluster, rig.topics, msgspec.structs.replace(manifest, format=3)))
    assert "is in format 3, and this tollsplit reads up to format 2" in refusal(rig)


def test_a_factors_topic_with_two_partitions_is_refused(rig):
    rig.ask(lambda cluster: cluster.create([NewTopic(rig.topics.factors, 2, 1)]))
    assert "must have one" in refusal(rig)


def test_more_replicas_than_brokers_are_refused(rig):
    assert "--replication-factor is 3, but the cluster has 1" in refusal(rig, Sizing(1, 3))
