"""The loop that sends followed files to Kafka, at least once: the ledger drops repeats."""

import asyncio
import logging
import signal
from collections.abc import Sequence
from contextlib import suppress

from models.values.errors import ConfigError, NewerFormat
from models.values.wording import counted
from streams.errors import BrokerError, SetupError, WriteRefused
from streams.kafka.cluster import Cluster, connected
from streams.kafka.connection import Connection
from streams.kafka.faults import as_our_error
from streams.kafka.tasks import uninterrupted
from streams.topics.names import Topics
from streams.topics.outbox import Outbox, sending
from streams.topics.provision import Sizing, create_public_topics, published_config
from streams.worker.health import serving

from ..clerk.parcel import MESSAGE_BYTES, Outgoing, Parcel
from ..readers import CDRS, ReadOptions
from .bookmarks import Bookmarks
from .followed_file import FollowedFile, Taken
from .metrics import FollowMetrics
from .source import FollowedPath

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 0.5
_RETRY_AFTER_S = 2.0


class Follower:
    def __init__(
        self,
        paths: Sequence[str],
        options: ReadOptions,
        bookmarks: Bookmarks,
        connection: Connection,
        topics: Topics,
        sizing: Sizing,
    ) -> None:
        self._sources = [FollowedPath(path, options, bookmarks) for path in dict.fromkeys(paths)]
        self._bookmarks = bookmarks
        self._connection = connection
        self._topics = topics
        self._sizing = sizing
        self._metrics = FollowMetrics([source.label for source in self._sources])
        self._trouble = "starting"
        self._told: set[str] = set()

    async def run(self, host: str, port: int) -> None:
        """Until SIGTERM or SIGINT. What was being sent then is sent again at the next start."""
        task = asyncio.current_task()
        assert task
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with suppress(asyncio.CancelledError):
            async with serving(host, port, self._metrics.registry, lambda: self._trouble):
                log.info("Following %s, on http://%s:%d.", ", ".join(each.label for each in self._sources), host, port)
                while True:
                    await self._until_a_fault()
        self._bookmarks.save()
        log.info("Stopped.")

    async def _until_a_fault(self) -> None:
        # Looked at first, so that a file is held even if it is rotated away while Kafka is down.
        await self._look()
        try:
            await uninterrupted(self._send_for_ever())
        except Exception as error:
            if not isinstance(ours := as_our_error(error), BrokerError):
                raise ours from None
            if self._trouble in ("", "starting"):
                log.warning("Waiting for Kafka, and losing nothing meanwhile: %s", ours)
            self._trouble = "Kafka refuses writes" if isinstance(ours, WriteRefused) else "Kafka doesn't answer"
            self._metrics.broker_up.set(0)
            await asyncio.sleep(_RETRY_AFTER_S)

    async def _send_for_ever(self) -> None:
        async with connected(self._connection) as cluster:
            await create_public_topics(cluster, self._topics, self._sizing)
            self._bookmarks.claim((await cluster.identity())[0])
            async with sending(cluster) as outbox:
                while True:
                    for source, file in await self._look():
                        await self._send_news(source, file, cluster, outbox)
                    if self._trouble not in ("", "starting"):
                        log.info("Kafka takes writes again.")
                    self._trouble = ""
                    self._metrics.broker_up.set(1)
                    await asyncio.sleep(_LOOK_EVERY_S)

    async def _look(self) -> list[tuple[FollowedPath, FollowedFile]]:
        found = [(source, file) for source in self._sources for file in await asyncio.to_thread(source.look)]
        self._bookmarks.save()
        faults = set[str]()
        for source in self._sources:
            faults |= source.faults
            self._metrics.last_written.labels(source.label).set(source.last_written)
            self._metrics.waiting_bytes.labels(source.label).set(source.waiting_bytes)
            self._metrics.unreadable.labels(source.label).set(len(source.faults))
        for fault in sorted(faults - self._told):
            log.error("%s Nothing more of that file is sent until it changes.", fault)
        self._told = faults
        return found

    async def _send_news(self, source: FollowedPath, file: FollowedFile, cluster: Cluster, outbox: Outbox) -> None:
        if not file.is_due(source.mark_of(file.key)):
            return
        with Outgoing() as outgoing:
            parcel = Parcel(CDRS, self._topics, outgoing, MESSAGE_BYTES)
            if taken := await asyncio.to_thread(file.take, source.mark_of(file.key), parcel):
                for topic, message, key in outgoing:
                    await outbox.put(topic, message, key)
                await outbox.flush()
                source.move_mark(file.key, taken.mark)
                self._metrics.records.labels(source.label).inc(taken.tally.records)
                self._metrics.rejects.labels(source.label).inc(taken.tally.rejected)
                if taken.is_first:
                    await self._tell_of(file, taken, parcel, cluster)

    async def _tell_of(self, file: FollowedFile, taken: Taken, parcel: Parcel, cluster: Cluster) -> None:
        config = None
        with suppress(ConfigError, NewerFormat, SetupError):
            config = await published_config(cluster, self._topics)
        log.info("Sent %s of %s.", counted(taken.tally.records, "CDR"), file.path)
        for note in (*taken.notes, *parcel.impressions.warnings(config)):
            log.warning("%s", note)
