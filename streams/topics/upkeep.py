"""A worker's chores on its topics: checking them, mending their settings, and trimming the journal."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from contextlib import suppress

from aiokafka import TopicPartition

from ..errors import BrokerError, SetupError
from ..kafka.cluster import Cluster
from ..kafka.faults import as_our_error, described, raising_ours
from .names import Topics
from .provision import Manifest, check_internal_topics, require_public_topics
from .settings import audit

log = logging.getLogger(__name__)


_TRIM_EVERY_S = 20.0
_MEND_EVERY_S = 30.0


class Upkeep:
    """It logs each flaw once, for as long as that lasts, and tells `count_flaws` how many are left."""

    def __init__(self, topics: Topics, count_flaws: Callable[[int], None] = lambda count: None) -> None:
        self._topics = topics
        self._count_flaws = count_flaws
        self._told: set[str] = set()

    async def check(self, cluster: Cluster, manifest: Manifest) -> None:
        """Raises unless every topic is there and can keep the guarantees, and mends what it may."""
        await check_internal_topics(cluster, self._topics, manifest)
        await require_public_topics(cluster, self._topics)
        await self.mend(cluster)

    async def keep_mending(self, cluster: Cluster) -> None:
        while True:
            await asyncio.sleep(_MEND_EVERY_S)
            # The stages tell of an outage.
            with suppress(BrokerError), raising_ours():
                await self.mend(cluster)

    async def mend(self, cluster: Cluster) -> None:
        flaws, unseen = await audit(cluster, self._topics)
        left, lines = [], {}
        for flaw in flaws:
            refusal = await cluster.alter(flaw.topic, flaw.wanted) if flaw.may_mend else None
            if refusal == "":
                lost = (flaw.topic, flaw.setting) == (self._topics.billing, "cleanup.policy")
                advice = " If reports say that it has lost bills, run tollsplit resend." * lost
                lines[f"{flaw.found}. This worker has set {flaw.remedy}.{advice}"] = logging.WARNING
            else:
                left.append(flaw)
                lines[f"{flaw}." + f" This worker can't: {refusal}" * bool(refusal)] = logging.WARNING
        if unseen:
            lines[f"The settings of {', '.join(unseen)} aren't checked: that needs DescribeConfigs."] = logging.INFO
        for line, level in lines.items():
            if line not in self._told:
                log.log(level, "%s", line)
        self._told = set(lines)
        self._count_flaws(len(left))


async def keep_trimming(cluster: Cluster, committed: Mapping[TopicPartition, int]) -> None:
    """Deletes the journal below `committed`, which the ledgers move on."""
    trimmed: dict[TopicPartition, int] = {}
    while True:
        await asyncio.sleep(_TRIM_EVERY_S)
        below = {each: at for each, at in committed.items() if at > trimmed.get(each, 0)}
        try:
            if below:
                await cluster.trim(below)
                trimmed |= below
        except Exception as error:
            # An untrimmed journal costs only disk, and a passing fault is tried again.
            if isinstance(as_our_error(error), SetupError):
                log.warning("The journal can't be trimmed, and will grow: %s", described(as_our_error(error)))
                return
