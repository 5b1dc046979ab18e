"""Questions and orders for a Kafka cluster as a whole: topics, offsets and groups."""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Mapping
from typing import Any, NamedTuple

from aiokafka import AIOKafkaClient, TopicPartition
from aiokafka import errors as kafka
from aiokafka.admin import AIOKafkaAdminClient, NewTopic, RecordsToDelete
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment
from aiokafka.structs import OffsetAndMetadata

from ..errors import AccessDenied, BrokerError, FatalError, SetupError
from .connection import Connection
from .diagnosis import diagnose
from .faults import RETRIABLE_CODES, as_our_error, raising_ours
from .internals import OffsetRequest, replica_counts
from .patience import make_patient
from .requests import SetSettingsRequest

_EARLIEST, _LATEST = -2, -1
_SET_ON_TOPIC = 1
_PATIENCE_S = 15


class Member(NamedTuple):
    name: str
    host: str
    partitions: dict[str, list[int]]


class Group(NamedTuple):
    """A consumer group. `state` is Kafka's word. Members have partitions only while it is "Stable"."""

    state: str
    members: list[Member]


class Settings(NamedTuple):
    """A topic's settings. Those that aren't its `own` come from the broker's defaults."""

    values: dict[str, str]
    own: set[str]


class Cluster:
    """A client of one cluster. It joins no group, and never makes the broker create a topic by asking about it."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.client = AIOKafkaClient(**connection.options())
        make_patient(self.client, connection)
        self._admin: AIOKafkaAdminClient | None = None

    async def admin(self) -> AIOKafkaAdminClient:
        if self._admin is None:
            self._admin = AIOKafkaAdminClient(**self.connection.options())
            make_patient(self._admin, self.connection)
        await self._admin.start()
        return self._admin

    async def close(self) -> None:
        for client in filter(None, (self.client, self._admin)):
            with contextlib.suppress(Exception):
                await client.close()

    async def refresh(self) -> None:
        if not await self.client.force_metadata_update():
            known = ",".join(sorted(f"{each.host}:{each.port}" for each in self.client.cluster.brokers()))
            # A first address that works says nothing of those that the brokers give for themselves.
            advertised = f" at the address that it advertises, {known}" if known != self.connection.broker else ""
            raise BrokerError(f"Kafka at {self.connection.broker} doesn't answer{advertised if known else ''}")

    def partitions(self, topic: str) -> list[TopicPartition]:
        """A topic's partitions as of the last refresh. One that doesn't exist has none."""
        return [
            TopicPartition(topic, number) for number in sorted(self.client.cluster.partitions_for_topic(topic) or ())
        ]

    def existing_partitions(self, topic: str) -> list[TopicPartition]:
        if found := self.partitions(topic):
            return found
        raise AccessDenied(
            f"Kafka at {self.connection.broker} has no topic {topic}, or hides it from this user; "
            "check --prefix, or start a worker, which creates it."
        )

    def by_leader(self, partitions: Iterable[TopicPartition]) -> dict[int | None, list[TopicPartition]]:
        """Partitions that have no leader come under None."""
        grouped: dict[int | None, list[TopicPartition]] = defaultdict(list)
        for partition in partitions:
            leader = self.client.cluster.leader_for_partition(partition)
            grouped[None if leader == -1 else leader].append(partition)
        return grouped

    async def start_offsets(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        return await self._offsets(set(partitions), _EARLIEST, committed=False)

    async def end_offsets(self, partitions: Iterable[TopicPartition], *, committed: bool) -> dict[TopicPartition, int]:
        """Each partition's end. With `committed`, the end is where the oldest open transaction starts."""
        return await self._offsets(set(partitions), _LATEST, committed)

    async def restart_offset(self, partition: TopicPartition, position: int) -> int | None:
        """The partition's start, if `position` is before it or past its end. None if it is in range after all."""
        start = (await self.start_offsets([partition]))[partition]
        end = (await self.end_offsets([partition], committed=False))[partition]
        return None if start <= position <= end else start

    async def _offsets(self, wanted: set[TopicPartition], at: int, committed: bool) -> dict[TopicPartition, int]:
        found: dict[TopicPartition, int] = {}
        async with asyncio.timeout(_PATIENCE_S):
            while True:
                for leader, partitions in self.by_leader(wanted - found.keys()).items():
                    if leader is not None:
                        with contextlib.suppress(BrokerError):
                            found |= await self._ask_offsets(leader, partitions, at, committed)
                if len(found) == len(wanted):
                    return found
                await asyncio.sleep(0.1)
                await self.refresh()

    async def _ask_offsets(
        self, leader: int, partitions: list[TopicPartition], at: int, committed: bool
    ) -> dict[TopicPartition, int]:
        request = OffsetRequest(-1, int(committed), by_topic((each, (each.partition, at)) for each in partitions))
        found = {}
        for topic, answers in (await self.send(leader, request)).topics:
            for number, code, _, offset in answers:
                if not code:
                    found[TopicPartition(topic, number)] = offset
                elif not isinstance(error := as_our_error(kafka.for_code(code)(topic)), BrokerError):
                    raise error
        return found

    async def send(self, node: int, request: object) -> Any:
        try:
            return await self.client.send(node, request)
        except (kafka.KafkaError, OSError) as error:
            raise as_our_error(error) from error

    async def group_offsets(self, group: str, partitions: list[TopicPartition]) -> dict[TopicPartition, int]:
        """The committed offsets. A partition with none is left out."""
        return {partition: each.offset for partition, each in (await self.group_commits(group, partitions)).items()}

    async def group_commits(
        self, group: str, partitions: list[TopicPartition]
    ) -> dict[TopicPartition, OffsetAndMetadata]:
        """The same, each with the note that was committed beside it."""
        if not partitions:
            return {}
        admin = await self.admin()
        async with asyncio.timeout(_PATIENCE_S):
            while True:
                # The coordinator may be starting or moving.
                with contextlib.suppress(BrokerError):
                    try:
                        found = await admin.list_consumer_group_offsets(group, partitions=partitions)
                    except kafka.KafkaError as error:
                        raise as_our_error(error) from error
                    if len(found) == len(partitions):
                        return {partition: each for partition, each in found.items() if each.offset >= 0}
                await asyncio.sleep(0.1)
                await admin.describe_cluster()

    async def group(self, name: str) -> Group:
        admin = await self.admin()
        async with asyncio.timeout(_PATIENCE_S):
            while True:
                # The coordinator may be starting or moving.
                with contextlib.suppress(BrokerError):
                    try:
                        (response,) = await admin.describe_consumer_groups([name])
                        ((code, _, state, _, _, members, *_),) = response.groups
                        if code:
                            raise kafka.for_code(code)(name)
                    except kafka.KafkaError as error:
                        raise as_our_error(error) from error
                    return Group(state, sorted((_member(*each) for each in members), key=lambda each: each[:2]))
                await asyncio.sleep(0.1)

    async def identity(self) -> tuple[str, int]:
        """The cluster's id, and how many brokers it has."""
        found = await (await self.admin()).describe_cluster()
        return found["cluster_id"], len(found["brokers"])

    async def create(self, topics: list[NewTopic]) -> None:
        """Returns once each exists, whoever created it."""
        for name, code, *detail in (await (await self.admin()).create_topics(topics)).topic_errors:
            kind = kafka.for_code(code)
            if code and kind is not kafka.TopicAlreadyExistsError:
                if code in RETRIABLE_CODES or kind is kafka.TopicAuthorizationFailedError:
                    raise as_our_error(kind(name))
                raise SetupError(f"Kafka won't create {name}: {detail[0] if detail else kind.__name__}")
        # A user who may create a topic but not describe it would never see it appear.
        await self.require_not_hidden([topic.name for topic in topics])
        async with asyncio.timeout(_PATIENCE_S):
            while not all(self.partitions(topic.name) for topic in topics):
                await asyncio.sleep(0.05)
                await self.refresh()

    async def require_not_hidden(self, topics: list[str]) -> None:
        """Raises AccessDenied for one that this user may not describe, whether it exists or not."""
        for described in await (await self.admin()).describe_topics(topics):
            if kafka.for_code(described["error_code"]) is kafka.TopicAuthorizationFailedError:
                raise as_our_error(kafka.TopicAuthorizationFailedError(described["topic"]))

    async def settings(self, topics: Iterable[str]) -> dict[str, dict[str, str]]:
        described = await self.described(topics)
        if hidden := next((topic for topic, found in described.items() if found is None), None):
            raise kafka.TopicAuthorizationFailedError(hidden)
        return {topic: found.values for topic, found in described.items() if found}

    async def described(self, topics: Iterable[str]) -> dict[str, Settings | None]:
        """Each topic's settings, or None where this user may not see them."""
        resources = [ConfigResource(ConfigResourceType.TOPIC, topic) for topic in topics]
        found: dict[str, Settings | None] = {}
        for response in await (await self.admin()).describe_configs(resources):
            for code, _, _, topic, entries in response.resources:
                if code and kafka.for_code(code) is not kafka.TopicAuthorizationFailedError:
                    raise kafka.for_code(code)(topic)
                own = {name for name, _, _, source, *_ in entries if source == _SET_ON_TOPIC}
                found[topic] = None if code else Settings({name: value for name, value, *_ in entries}, own)
        return found

    async def alter(self, topic: str, settings: dict[str, str]) -> str:
        """Sets these, and leaves the others. Returns why Kafka wouldn't, or ""."""
        try:
            response = await self.send(self.client.get_random_node(), SetSettingsRequest(topic, settings))
        except (FatalError, NotImplementedError):
            return "the broker has no IncrementalAlterConfigs"
        ((code, message, *_),) = response.resources
        if kafka.for_code(code) is kafka.TopicAuthorizationFailedError:
            return "that needs AlterConfigs on it"
        return str(message or kafka.for_code(code).__name__) if code else ""

    def replicas(self, topic: str) -> int:
        """The fewest that a partition of the topic has, as of the last refresh."""
        return min(replica_counts(self.client, topic))

    async def trim(self, below: Mapping[TopicPartition, int]) -> None:
        await (await self.admin()).delete_records({each: RecordsToDelete(offset) for each, offset in below.items()})


def _member(_id: str, name: str, host: str, _subscription: bytes, assignment: bytes) -> Member:
    held = ConsumerProtocolMemberAssignment.decode(assignment).assignment if assignment else []
    return Member(name, host.removeprefix("/"), {topic: sorted(numbers) for topic, numbers in held})


def by_topic(items: Iterable[tuple[TopicPartition, tuple[int, ...]]]) -> list[tuple[str, list[tuple[int, ...]]]]:
    grouped = defaultdict(list)
    for partition, item in items:
        grouped[partition.topic].append(item)
    return list(grouped.items())


@contextlib.asynccontextmanager
async def connected(connection: Connection) -> AsyncIterator[Cluster]:
    """A cluster to use. Faults of Kafka's client leave the block as those of streams.errors."""
    cluster = Cluster(connection)
    try:
        with raising_ours():
            try:
                await cluster.client.bootstrap()
            except (kafka.KafkaError, OSError):
                raise await diagnose(connection) from None
            await cluster.refresh()
            yield cluster
    finally:
        await cluster.close()
