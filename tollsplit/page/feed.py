"""Keeps the board filled, from files once or from the topics for as long as the page is served."""

import asyncio
import secrets

from models.records.messages import decode_record
from models.values.errors import BadRecord
from models.values.wording import counted
from streams.kafka.record_batches import Fetched
from streams.topics.follow import Follower

from ..desk.sources import Source
from ..desk.splits import NotASplit, Split
from ..rejects.summary import replays_topic
from .board import Board

# Requests get a turn after this many messages.
_MESSAGES_IN_TURN = 200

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
        self._changes = 0
        self._follower = None
        if source.files:
            shelf = source.splits(lambda key: True)
            for split in (*shelf.final.values(), *shelf.last.values()):
                self.board.add(split)
            self.board.reports = source.reports()
        else:
            names = topics.billing, topics.decisions, topics.rejects
            self._follower = Follower(source.connection, names, [replays_topic(topics)], self._take, self._forget)

    async def run(self) -> None:
        await (self._follower.run() if self._follower else asyncio.Event().wait())

    @property
    def state(self) -> str:
        return self._follower.state if self._follower else "file"

    @property
    def label(self) -> str:
        return _LABELS[self.state]

    @property
    def version(self) -> str:
        """A mark that changes whenever a page might."""
        return f"{self._run_id}-{self._changes}-{hash(tuple(self.notices)):x}"

    @property
    def notices(self) -> list[str]:
        said = []
        if follower := self._follower:
            said = {
                "waiting": [f"Waiting for the broker and its topics. {follower.problem}".strip()],
                "lost": [f"The broker is lost, so these figures may be out of date. {follower.problem}"],
                "catching_up": [f"Catching up: these figures lack about {counted(follower.behind, 'message')}."],
            }.get(follower.state, [])
        if self.board.unreadable:
            said.append(f"Passed over {counted(self.board.unreadable, 'message')} that no worker wrote.")
        return said

    def _forget(self) -> None:
        self.board.suspense.close()
        self.board = Board(self.board.config)
        self._changes += 1

    async def _take(self, fetched: Fetched) -> None:
        for done, value in enumerate(fetched.values, 1):
            self._changes += 1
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
