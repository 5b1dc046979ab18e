"""Keeps the board filled, from files once or from the topics for as long as the page is served."""

import asyncio
import secrets
from contextlib import suppress

from models.records.messages import decode_record
from models.values.errors import BadRecord
from models.values.wording import counted
from streams.errors import BrokerError, SetupError
from streams.kafka.cluster import Cluster, connected
from streams.kafka.record_batches import Fetched
from streams.kafka.tasks import cancel
from streams.topics.follow import Follower

from ..desk.sources import Source
from ..desk.splits import NotASplit, Split
from ..desk.workers import Known, ask_workers
from .board import Board

# Requests get a turn after this many messages.
_MESSAGES_IN_TURN = 200
_ASK_EVERY_S = 2

_LABELS = {
    "waiting": "Waiting",
    "catching_up": "Catching up",
    "live": "Live",
    "lost": "Broker lost",
    "file": "From a file",
}


class Feed:
    def __init__(self, source: Source) -> None:
        self.board = Board(source.config)
        self.origin = ", ".join(source.files) or f"{source.connection.broker}, prefix {source.topics.prefix}"
        self.has_reports = bool(source.factor_files or not source.files)
        self._topics = topics = source.topics
        self._run_id = secrets.token_hex(4)
        # How often the data has changed, and how often only something that was worked out from it.
        self.changes = self.repaints = 0
        self.source = source
        self._known = self._earlier = Known()
        self._follower = None
        if source.files:
            shelf = source.splits(lambda key: True)
            for split in (*shelf.final.values(), *shelf.last.values()):
                self.board.add(split)
            self.board.reports = source.reports()
        else:
            names = topics.billing, topics.decisions, topics.rejects
            self._follower = Follower(source.connection, names, [topics.replays], self._take, self._forget)

    async def run(self) -> None:
        if self._follower is None:
            await asyncio.Event().wait()
            return
        tasks = [asyncio.create_task(work) for work in (self._follower.run(), self._watch_workers())]
        try:
            await next(asyncio.as_completed(tasks))
        finally:
            await cancel(tasks)

    @property
    def stale(self) -> str:
        # The count that was asked for before the last, since by now those splits have surely been read.
        is_live = self.state == "live"
        return (is_live and self._earlier.loss(self._topics, len(self.board.shelf.last))) or self._known.stale

    async def _watch_workers(self) -> None:
        while True:
            # The follower tells of an outage or a refusal.
            with suppress(BrokerError, SetupError):
                async with connected(self.source.connection) as cluster:
                    await self._keep_asking(cluster)
            await asyncio.sleep(_ASK_EVERY_S)

    async def _keep_asking(self, cluster: Cluster) -> None:
        read_up_to = None
        while True:
            await cluster.refresh()
            ends = await cluster.end_offsets(cluster.partitions(self._topics.manifest), committed=True)
            wants_config = self.source.config is None and (ends != read_up_to or not self.board.config)
            self._earlier = self._known
            self._known, read_up_to = await ask_workers(cluster, self._topics, wants_config=wants_config), ends
            if self._known.config:
                self.board.config = self.board.reports.config = self._known.config
                self.changes += 1
            await asyncio.sleep(_ASK_EVERY_S)

    @property
    def state(self) -> str:
        return self._follower.state if self._follower else "file"

    @property
    def label(self) -> str:
        return "Stale" if self.state == "live" and self.stale else _LABELS[self.state]

    @property
    def version(self) -> str:
        """A mark that changes whenever a page might."""
        return f"{self._run_id}-{self.changes}-{self.repaints}-{hash(tuple(self.notices)):x}"

    @property
    def notices(self) -> list[str]:
        said = []
        if follower := self._follower:
            said = {
                "waiting": [f"Waiting for the broker and its topics. {follower.problem}".strip()],
                "lost": [f"The broker is lost, so these figures may be out of date. {follower.problem}"],
                "catching_up": [f"Catching up: these figures lack about {counted(follower.behind, 'message')}."],
            }.get(follower.state, [])
        if self.state == "live":
            said += filter(None, (self.stale, *self._known.unknown))
        if self.board.unreadable:
            said.append(f"Passed over {counted(self.board.unreadable, 'message')} that no worker wrote.")
        return said

    def _forget(self) -> None:
        self.board.suspense.close()
        self.board = Board(self.board.config)
        self.changes += 1

    async def _take(self, fetched: Fetched) -> None:
        for done, value in enumerate(fetched.values, 1):
            self.changes += 1
            try:
                if value is not None:
                    self._post(fetched.partition.topic, value if isinstance(value, bytes) else b"")
            except (NotASplit, BadRecord):
                self.board.unreadable += 1
            if not done % _MESSAGES_IN_TURN:
                await asyncio.sleep(0)

    def _post(self, topic: str, value: bytes) -> None:
        if topic == self._topics.billing:
            self.board.add(Split.decode(value))
        elif topic == self._topics.decisions:
            self.board.reports.add_decision(decode_record(value))
        elif topic == self._topics.rejects:
            self.board.suspense.add(value)
        else:
            self.board.suspense.add_replay(value)
