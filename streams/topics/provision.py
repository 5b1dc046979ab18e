"""Creates missing topics, and refuses those that can't keep the guarantees."""

import logging
import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import msgspec
from aiokafka import TopicPartition
from aiokafka.admin import NewTopic

from models.tariff.config import Config
from models.tariff.config_file import config_from
from models.values.errors import ConfigError
from models.values.formats import FORMAT, require_known

from ..errors import SetupError, WriteRefused
from ..kafka.cluster import Cluster
from ..kafka.reader import Reader
from ..kafka.writer import writing
from .names import Topics

log = logging.getLogger(__name__)

_KEPT_SETTINGS = ("cleanup.policy", "retention.ms", "retention.bytes")


@dataclass(frozen=True)
class Sizing:
    """The size of new topics. With no replication factor, it is 3, or as many brokers as there are.

    A topic that has vanished from a prefix in use is made anew only if it `recreates`.
    """

    partitions: int = 8
    replication_factor: int | None = None
    recreates: bool = False


class Manifest(msgspec.Struct, frozen=True, omit_defaults=True):
    """What a prefix was set up with. The first record fixes `ledger` and the numbers of partitions.

    `config` is the fingerprint last found sound, and `files` the configuration that the workers last ran. A
    prefix that was restored may lack the CDRs that were sent before `cdrs_from_ms`, and its first
    `restored_rejects` name places in the prefix that it came from.
    """

    format: int
    ledger: str
    partitions: int
    billing_partitions: int
    config: str = ""
    files: dict[str, bytes] = {}
    is_restoring: bool = False
    cdrs_from_ms: int = 0
    restored_rejects: int = 0


class _Versioned(msgspec.Struct):
    format: int


async def create_public_topics(cluster: Cluster, topics: Topics, sizing: Sizing) -> None:
    await cluster.refresh()
    if cluster.partitions(topics.manifest):
        if not sizing.recreates:
            await require_public_topics(cluster, topics)
        for name in (name for name in topics.public if not cluster.partitions(name)):
            log.warning("%s had vanished, and is created anew. %s", name, _after_recreating(topics, name))
    await create_missing(cluster, topics.public, topics.unpartitioned, sizing)
    if (count := len(cluster.partitions(topics.factors))) > 1:
        raise SetupError(
            f"{topics.factors} has {count} partitions, and must have one to keep factors and closes in order; "
            "recreate it with one, or use another --prefix."
        )


async def require_public_topics(cluster: Cluster, topics: Topics) -> None:
    """For a prefix that a worker has set up."""
    if name := next((name for name in topics.public if not cluster.partitions(name)), None):
        await cluster.require_not_hidden([name])
        raise _vanished(name, _after_recreating(topics, name))


def _vanished(name: str, outcome: str) -> SetupError:
    return SetupError(f"{name} has vanished from a prefix in use; start one worker with --recreate-topics. {outcome}")


def _after_recreating(topics: Topics, name: str) -> str:
    if name == topics.billing:
        return "Then tollsplit resend fills it again."
    if name in (topics.cdrs, topics.factors):
        return "What was rated stands; have the rest sent again."
    return "Its messages are lost, but no bill changes."


async def create_missing(
    cluster: Cluster, wanted: Mapping[str, dict[str, str]], unpartitioned: set[str], sizing: Sizing
) -> None:
    await cluster.refresh()
    missing = [name for name in wanted if not cluster.partitions(name)]
    if not missing:
        return
    _, brokers = await cluster.identity()
    replicas = sizing.replication_factor or min(brokers, 3)
    if replicas > brokers:
        raise SetupError(f"--replication-factor is {replicas}, but the cluster has {brokers} broker(s) up; give fewer.")
    safety = {"min.insync.replicas": str(min(2, max(1, replicas - 1))), "unclean.leader.election.enable": "false"}
    await cluster.create(
        [
            NewTopic(name, 1 if name in unpartitioned else sizing.partitions, replicas, None, wanted[name] | safety)
            for name in missing
        ]
    )


async def create_lasting_topic(cluster: Cluster, topics: Topics, name: str, sizing: Sizing) -> None:
    """One more topic like the rejects topic: of one partition, and kept for ever."""
    await create_missing(cluster, {name: topics.public[topics.rejects]}, {name}, sizing)


async def create_internal_topics(cluster: Cluster, topics: Topics, sizing: Sizing) -> Manifest:
    """Gives the manifest for them, which isn't written yet."""
    # The journal comes first and alone, so that workers starting together agree on its partitions.
    await create_missing(cluster, {topics.journal: topics.internal[topics.journal]}, set(), sizing)
    partitions = len(cluster.partitions(topics.journal))
    await create_missing(cluster, topics.internal, topics.unpartitioned, Sizing(partitions, sizing.replication_factor))
    return Manifest(FORMAT, uuid.uuid4().hex, partitions, len(cluster.partitions(topics.billing)))


async def provision(cluster: Cluster, topics: Topics, sizing: Sizing) -> Manifest:
    """Creates and checks all the topics that a worker needs, and gives their manifest."""
    await create_public_topics(cluster, topics, sizing)
    # Asked first, since another worker may be setting the prefix up, and writes its manifest before any account.
    splits = cluster.partitions(topics.changelog("splits"))
    has_accounts = any((await cluster.end_offsets(splits, committed=False)).values())
    await cluster.refresh()
    manifest = await read_manifest(cluster, topics)
    if manifest and manifest.is_restoring:
        raise SetupError(
            f"Prefix {topics.prefix} is being restored, or its restore was cut off; wait for it, or restore again "
            "under another --prefix."
        )
    if manifest is None and has_accounts and not sizing.recreates:
        raise _vanished(f"What {topics.manifest} held", "The stores are then rebuilt from the changelogs.")
    if manifest is None:
        await write_manifest(cluster, topics, await create_internal_topics(cluster, topics, sizing))
        manifest = await read_manifest(cluster, topics)
        assert manifest is not None
    await check_internal_topics(cluster, topics, manifest)
    return manifest


async def read_manifest(cluster: Cluster, topics: Topics) -> Manifest | None:
    if not cluster.partitions(topics.manifest):
        return None
    manifest: Manifest | None = None
    async for fetched in Reader(cluster).read_topic(topics.manifest):
        for value in fetched.values:
            text = value if isinstance(value, bytes) else b""
            try:
                require_known(msgspec.json.decode(text, type=_Versioned).format, f"The data of prefix {topics.prefix}")
                record = msgspec.json.decode(text, type=Manifest)
            except msgspec.DecodeError:
                raise SetupError(f"{topics.manifest} holds a message that isn't tollsplit's; check --prefix.") from None
            first = manifest or record
            manifest = msgspec.structs.replace(
                first,
                format=max(first.format, record.format),
                config=record.config,
                files=record.files or first.files,
                is_restoring=record.is_restoring,
                restored_rejects=record.restored_rejects or first.restored_rejects,
                cdrs_from_ms=record.cdrs_from_ms or first.cdrs_from_ms,
            )
    return manifest


async def publish_config(cluster: Cluster, topics: Topics, config: Config) -> None:
    """Records the configuration that is being run, unless it is the last recorded."""
    manifest = await read_manifest(cluster, topics)
    if manifest and manifest.files != config.files:
        try:
            await write_manifest(cluster, topics, msgspec.structs.replace(manifest, files=config.files))
        except WriteRefused as refusal:
            log.warning("The configuration can't be published, so give the desk --config: %s", refusal)


async def published_config(cluster: Cluster, topics: Topics) -> Config | None:
    """The configuration that the workers run. None until one has published it."""
    cluster.existing_partitions(topics.manifest)
    manifest = await read_manifest(cluster, topics)
    return config_from(manifest.files, "the workers' configuration") if manifest and manifest.files else None


async def earlier_config(cluster: Cluster, topics: Topics, fingerprint: str) -> Config | None:
    """One that the workers once ran. A restore keeps only the last."""
    async for fetched in Reader(cluster).read_topic(topics.manifest):
        for value in fetched.values:
            with suppress(msgspec.DecodeError, ConfigError):
                files = msgspec.json.decode(value if isinstance(value, bytes) else b"", type=Manifest).files
                if files and (config := config_from(files, "an earlier configuration")).fingerprint == fingerprint:
                    return config
    return None


async def write_manifest(cluster: Cluster, topics: Topics, manifest: Manifest) -> None:
    async with writing(cluster.connection) as writer:
        await writer.write({TopicPartition(topics.manifest, 0): [(None, msgspec.json.encode(manifest))]})


async def check_internal_topics(cluster: Cluster, topics: Topics, manifest: Manifest) -> None:
    await cluster.refresh()
    for name in topics.internal:
        count, expected = len(cluster.partitions(name)), 1 if name in topics.unpartitioned else manifest.partitions
        if count != expected:
            raise SetupError(
                f"{name} has {count} partitions, but it was created with {expected}, and the stored accounts depend "
                "on that; restore a backup under a new --prefix, or rate afresh there."
                if count
                else f"{name} is missing, or hidden from this user; restore a backup under a new --prefix."
            )
    for name, actual in (await cluster.settings(topics.internal)).items():
        for setting in _KEPT_SETTINGS:
            if actual[setting] != (needed := topics.internal[name].get(setting, actual[setting])):
                raise SetupError(
                    f"{name} has {setting}={actual[setting]}, which would lose records; set {setting}={needed} again."
                )
