"""Finds the settings of existing topics that could lose records or stop billing, and mends those that we may.

A setting that a topic only inherits from the broker is nobody's choice, so it is mended. One that was set on the topic
is left to whoever set it, unless it would drop bills, factors or decisions.
"""

from collections.abc import Iterator
from typing import NamedTuple

from models.values.periods import DAY_MS

from ..kafka.cluster import Cluster, Settings
from .names import Topics

# Our batches are up to 900 KiB. Kafka's default is the second figure.
_NEEDED_BYTES, _DEFAULT_BYTES = 1_000_000, 1_048_588
# A CDR topic that somebody has made shorter than ours should still hold a whole period.
_PERIOD_MS = 31 * DAY_MS
_RETENTION = ("retention.ms", "retention.bytes")


class Flaw(NamedTuple):
    """One setting of one topic. `wanted` has the settings that end it, which a worker sets if it `may_mend`."""

    topic: str
    setting: str
    value: str
    harm: str
    wanted: dict[str, str]
    may_mend: bool = False

    @property
    def remedy(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.wanted.items())

    @property
    def found(self) -> str:
        return f"{self.topic} has {self.setting}={self.value}, which {self.harm}"

    def __str__(self) -> str:
        return f"{self.found}; {f'set {self.remedy}' if self.wanted else 'reassign its partitions to more brokers'}"


class Audit(NamedTuple):
    """`unseen` are the topics whose settings this user may not describe."""

    flaws: list[Flaw]
    unseen: list[str]


async def audit(cluster: Cluster, topics: Topics) -> Audit:
    await cluster.refresh()
    replicas = {name: cluster.replicas(name) for name in topics.settings if cluster.partitions(name)}
    flaws = [
        Flaw(name, "replication.factor", "1", "loses its records with one disk", {})
        for name, count in replicas.items()
        if count == 1 < len(cluster.client.cluster.brokers())
    ]
    described = await cluster.described(replicas) if replicas else {}
    for name, settings in described.items():
        if settings:
            flaws += [*_cleanup_flaws(topics, name, settings), *_safety_flaws(name, settings, replicas[name])]
    return Audit(flaws, [name for name, settings in described.items() if settings is None])


def _cleanup_flaws(topics: Topics, name: str, settings: Settings) -> Iterator[Flaw]:
    actual, wanted, policy = settings.values, topics.settings[name], settings.values["cleanup.policy"]
    limits = [limit for limit in _RETENTION if "delete" in policy and actual.get(limit, "-1") != "-1"]
    is_public = name not in topics.internal
    if wanted["cleanup.policy"] == "compact":
        if limits:
            harm = f"drops {'bills' if is_public else 'accounts'} by {limits[0]}={actual[limits[0]]}"
            yield Flaw(name, "cleanup.policy", policy, harm, wanted, may_mend=is_public)
        return
    if "compact" in policy and name in (topics.cdrs, topics.factors, topics.journal, topics.manifest):
        harm = "refuses messages with no key, and keeps only the last of each key"
        yield Flaw(name, "cleanup.policy", policy, harm, {"cleanup.policy": "delete"})
    for limit in limits:
        mend, is_chosen = {limit: wanted.get(limit, "-1")}, limit in settings.own
        if name != topics.cdrs:
            may_mend = is_public and not (is_chosen and name in (topics.rejects, topics.replays))
            yield Flaw(name, limit, actual[limit], "drops records that must be kept", mend, may_mend)
        elif limit != "retention.ms" or int(actual[limit]) < (_PERIOD_MS if is_chosen else int(wanted[limit])):
            # Never mended: keeping CDRs for longer could fill the brokers' disks.
            yield Flaw(name, limit, actual[limit], "drops CDRs that an undo or a long outage needs", mend)


def _safety_flaws(name: str, settings: Settings, replicas: int) -> Iterator[Flaw]:
    def flaw(setting: str, harm: str, value: object) -> Flaw:
        return Flaw(name, setting, settings.values[setting], harm, {setting: str(value)}, setting not in settings.own)

    actual = settings.values
    if int(actual.get("max.message.bytes", _NEEDED_BYTES)) < _NEEDED_BYTES:
        yield flaw("max.message.bytes", "refuses large writes, and so can stop billing", _DEFAULT_BYTES)
    if actual.get("unclean.leader.election.enable") == "true":
        yield flaw("unclean.leader.election.enable", "lets a replica that lacks records take over", "false")
    if replicas >= 3 and actual.get("min.insync.replicas") == "1":
        yield flaw("min.insync.replicas", "lets a write rest on one disk", 2)
