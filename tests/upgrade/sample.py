"""A sample of all that a release stores: its topics, its group's offsets and a data folder, as one archive."""

import io
import json
import tarfile
from base64 import b64decode, b64encode
from itertools import groupby

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import NewTopic

from streams.kafka.reader import Reader

_SETTINGS = ("cleanup.policy", "retention.ms", "retention.bytes", "min.compaction.lag.ms")
_TOPICS, _FOLDER = "topics.json", "data"


def _text(content):
    return None if content is None else b64encode(content).decode()


def _content(text):
    return None if text is None else b64decode(text)


async def _read_topics(cluster, prefix):
    names = sorted(name for name in cluster.client.cluster.topics() if name.startswith(f"{prefix}."))
    settings, topics = await cluster.settings(names), {}
    for name in names:
        partitions = cluster.partitions(name)
        committed = await cluster.group_offsets(prefix, partitions)
        records = {partition: [] for partition in partitions}
        async for fetched in Reader(cluster, detailed=True).read_topic(name):
            keys, values = map(_text, fetched.keys), map(_text, fetched.values)
            records[fetched.partition] += zip(fetched.offsets, fetched.timestamps_ms, keys, values, strict=True)
        topics[name.removeprefix(f"{prefix}.")] = {
            "settings": {setting: settings[name][setting] for setting in _SETTINGS},
            "partitions": [{"committed": committed.get(each), "records": records[each]} for each in partitions],
        }
    return topics


def save(rig, data_dir, archive):
    def without_logs(member):
        member.uname = member.gname = ""
        # RocksDB's own log names the machine's paths, and nothing reads it.
        return None if "/LOG" in member.name else member

    topics = json.dumps(rig.ask(lambda cluster: _read_topics(cluster, rig.topics.prefix))).encode()
    with tarfile.open(archive, "x:xz") as written:
        member = tarfile.TarInfo(_TOPICS)
        member.size = len(topics)
        written.addfile(member, io.BytesIO(topics))
        written.add(data_dir, _FOLDER, filter=without_logs)


def restore_topics(rig, archive):
    """Fills the rig's prefix, with each record that a store or the group points to at the offset that it had."""
    with tarfile.open(archive) as opened:
        topics = {rig.topics.named(kind): topic for kind, topic in json.load(opened.extractfile(_TOPICS)).items()}
    wanted = [NewTopic(name, len(topic["partitions"]), 1, None, topic["settings"]) for name, topic in topics.items()]
    rig.ask(lambda cluster: cluster.create(wanted))
    partitions = {
        TopicPartition(name, number): partition
        for name, topic in topics.items()
        for number, partition in enumerate(topic["partitions"])
    }
    rig.run(_fill(rig, partitions))


async def _fill(rig, partitions):
    options = rig.connection.options()
    async with (
        AIOKafkaProducer(**options, acks="all") as plain,
        AIOKafkaProducer(**options, transactional_id=rig.topics.named("sample"), retry_backoff_ms=10) as transactional,
    ):
        for where, partition in partitions.items():
            records = partition["records"]
            if where.topic.endswith("-changelog"):
                # An offset with no record held a commit's marker, so each unbroken run was a transaction.
                offsets = []
                for _, run in groupby(enumerate(records), key=lambda pair: pair[1][0] - pair[0]):
                    async with transactional.transaction():
                        offsets += await _send(transactional, where, [record for _, record in run])
            else:
                offsets = await _send(plain, where, records)
            if where.topic.endswith("-changelog") or partition["committed"]:
                assert offsets == [record[0] for record in records], where
    async with AIOKafkaConsumer(**options, group_id=rig.topics.prefix, enable_auto_commit=False) as group:
        committed = {where: each["committed"] for where, each in partitions.items() if each["committed"] is not None}
        group.assign(list(committed))
        await group.commit(committed)


async def _send(producer, where, records):
    # With today's time, or retention and compaction would take the records during the test.
    sent = [
        await producer.send(where.topic, _content(value), _content(key), where.partition) for *_, key, value in records
    ]
    return [(await each).offset for each in sent]


def restore_folder(rig, archive, data_dir):
    """Only the folder's stamp changes, to name the rig's cluster and prefix."""
    with tarfile.open(archive) as opened:
        opened.extractall(rig.folder / "sample", filter="data")
    (rig.folder / "sample" / _FOLDER).rename(data_dir)
    cluster_id, _ = rig.ask(lambda cluster: cluster.identity())
    stamp = data_dir / "tollsplit.json"
    stamp.write_text(json.dumps(json.loads(stamp.read_text()) | {"cluster": cluster_id, "prefix": rig.topics.prefix}))
