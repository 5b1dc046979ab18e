"""What a report should know of the workers: the configuration that they run, and whether they are behind."""

from typing import NamedTuple

from models.tariff.config import Config
from models.values.errors import ConfigError, NewerFormat
from models.values.wording import counted
from streams.errors import AccessDenied
from streams.kafka.cluster import Cluster
from streams.topics.names import Topics
from streams.topics.progress import Watermark, ledger_notes
from streams.topics.provision import published_config

# A worker that keeps up has rated what it was sent well within this.
_FRESH_WITHIN_S = 3.0


class Known(NamedTuple):
    """What was found out. `stale` says how far behind the totals are, if they are, and `unknown` what wasn't.

    The billing topic should have at least so many `splits`, if the workers have said.
    """

    config: Config | None = None
    stale: str = ""
    unknown: tuple[str, ...] = ()
    splits: int | None = None

    def loss(self, topics: Topics, found: int) -> str:
        """What to say if the billing topic, read after this was found out, had only so many splits."""
        if self.splits is None or found >= self.splits:
            return ""
        return (
            f"These totals are incomplete: {topics.billing} has lost the bills of {self.splits - found:,} of "
            f"{counted(self.splits, 'split')}. To put them back: tollsplit resend"
        )


async def ask_workers(cluster: Cluster, topics: Topics, *, wants_config: bool = True) -> Known:
    """It goes on without what this user may not see."""
    config, stale, unknown, splits = None, "", [], None
    try:
        if waiting := await Watermark(cluster, topics).wait(_FRESH_WITHIN_S):
            stale = f"These totals are stale: {waiting}."
        if notes := await ledger_notes(cluster, topics):
            splits = sum(note.emitted for note in notes)
        if held := sum(note.held for note in notes):
            stale = f"{stale or 'These totals are stale:'} The configuration can't price {counted(held, 'split')}."
    except AccessDenied:
        unknown.append(
            f"Whether these totals are up to date isn't known. That needs Describe on the group {topics.prefix} and "
            f"on {topics.cdrs}, {topics.factors} and {topics.journal}."
        )
    if splits is None and any((await cluster.start_offsets(cluster.partitions(topics.billing))).values()):
        unknown.append(
            f"{topics.billing} has dropped messages, so it may have lost bills; tollsplit resend mends that."
        )
    try:
        config = await published_config(cluster, topics) if wants_config else None
    except AccessDenied:
        # With no journal either, it is only that no worker has run yet.
        if unknown or cluster.partitions(topics.journal):
            unknown.append(f"The workers' configuration isn't known. That needs Read on {topics.manifest}.")
    except (ConfigError, NewerFormat) as error:
        unknown.append(f"The workers' configuration can't be read here: {error}")
    return Known(config, stale, tuple(unknown), splits)
