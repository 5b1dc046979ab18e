"""Reads what the ledgers have stored, whichever worker holds it."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress

from models.ledger.tables import Change
from models.rating.config_check import ConfigCheck
from models.rating.reattribution import reattributions
from models.records.journal import CallBatch, Entry, decode_entry
from models.tariff.config import Config
from models.values.errors import ConfigError
from models.values.formats import require_known

from ..errors import AccessDenied, LogDamaged
from ..kafka.cluster import Cluster
from ..kafka.reader import Reader
from ..kafka.record_batches import Fetched
from ..spool import Spool
from .names import Topics
from .provision import published_config


def changes_in(fetched: Fetched) -> list[Change]:
    changes: list[Change] = []
    for key, value, offset in zip(fetched.keys, fetched.values, fetched.offsets, strict=True):
        if key is None or not (value is None or (isinstance(value, bytes) and value)):
            raise fetched.foreign_record(offset)
        changes.append((key, value))
    return changes


def entries_in(fetched: Fetched) -> Iterator[tuple[int, Entry]]:
    """Each journal entry, with its offset."""
    for offset, value in zip(fetched.offsets, fetched.values, strict=True):
        if not (isinstance(value, bytes) and value):
            raise fetched.foreign_record(offset)
        yield offset, decode_entry(value)


async def check_config(cluster: Cluster, topics: Topics, config: Config) -> list[str]:
    """Raises ConfigError unless the configuration can take over every call that was accepted. Gives its warnings."""
    check = ConfigCheck(config)

    def add_windows(fetched: Fetched) -> None:
        records = [(key, value) for key, value in changes_in(fetched) if value]
        for _, value in records:
            require_known(value[0], "A record of the windows table")
        check.add_windows([key for key, _ in records], [value for _, value in records])

    # The journal is read first, so that a call that is posted meanwhile is seen in one or the other.
    with Spool[CallBatch]() as unposted:
        # A user who previews may not read it, and a damaged partition mustn't keep a worker from the others.
        with suppress(AccessDenied, LogDamaged):
            async for batch in _unposted_calls(cluster, topics):
                unposted.add(batch)
        async for fetched in Reader(cluster, detailed=True).read_topic(topics.changelog("windows")):
            await asyncio.to_thread(add_windows, fetched)
        for batch in unposted:
            await asyncio.to_thread(check.add_journalled, batch)
    check.require_sound()
    # The workers' last configuration may be one that only an older or a newer release can read.
    with suppress(AccessDenied, ConfigError):
        if before := await published_config(cluster, topics):
            return reattributions(before, config, check.rated_days)
    return []


async def _unposted_calls(cluster: Cluster, topics: Topics) -> AsyncIterator[CallBatch]:
    posted = await cluster.group_offsets(topics.prefix, cluster.existing_partitions(topics.journal))
    async for fetched in Reader(cluster).read_topic(topics.journal, posted):
        for _, entry in entries_in(fetched):
            if isinstance(entry, CallBatch) and not entry.is_retraction:
                yield entry
