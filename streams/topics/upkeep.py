"""A worker's watch over its topics' settings."""

import logging

from ..kafka.cluster import Cluster
from .names import Topics
from .settings import Flaw, audit

log = logging.getLogger(__name__)


class Upkeep:
    """It logs each flaw once, for as long as that lasts."""

    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._told: set[str] = set()

    async def mend(self, cluster: Cluster) -> list[Flaw]:
        """Mends what it may, and returns the rest."""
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
        return left
