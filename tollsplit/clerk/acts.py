"""The course of every act on the factors topic: show its effect, ask, send, and print the workers' answer."""

import math
import sys
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass

import msgspec
from aiokafka import TopicPartition

from models.meter.meter import Meter
from models.records.decision_messages import DecisionMessage, subject_key, subject_of
from models.records.journal import Entry, FactorReport, Reports
from models.records.messages import Records
from models.records.rejects import Reject
from models.tariff.config import Config, names_in
from streams.clock import now_ms
from streams.errors import AccessDenied
from streams.kafka.cluster import Cluster, connected
from streams.kafka.connection import Connection
from streams.kafka.writer import writing
from streams.topics.names import Topics

from ..cli import FAILED, SOME_REJECTED
from ..console.output import print_prose
from ..console.terminal import say
from ..desk.workers import ask_workers
from .answers import Answers
from .draft import Draft, Trial, Wanted

Event = Mapping[str, object]


@dataclass
class Heard:
    """What the workers made of an act. Both are empty for a repeat, and if none has taken it yet."""

    decisions: list[DecisionMessage]
    rejects: list[str]

    @classmethod
    def rejected(cls, rejects: list[Reject]) -> "Heard":
        """For an act that a worker would reject, and that is therefore not sent."""
        for reject in rejects:
            say(f"Not sent, since it would be rejected: {reject.fault.message}")
        return cls([], [reject.fault.message for reject in rejects])

    def exit(self) -> None:
        """Ends the command. A factor that the tariff refuses is no failure, but an order that is refused is one."""
        if self.rejects:
            sys.exit(SOME_REJECTED)
        if any(each["status"] == "refused" and subject_of(each) != "factor" for each in self.decisions):
            sys.exit(FAILED)


def print_expected(trial: Trial) -> None:
    for decision in trial.decisions:
        print_prose(decision["message"], "The answer would be: ")


def entries_of(records: Records, config: Config, on_reject: Callable[[Reject], None]) -> Iterator[Entry]:
    """Events as a worker's meter would hand them to a ledger."""
    meter = Meter(config)
    for index in range(len(records.texts)):
        event = meter.read_factor(records, index, now_ms())
        if isinstance(event, Reject):
            on_reject(event)
        else:
            yield Reports([event]) if isinstance(event, FactorReport) else event


def _as_records(events: Sequence[Event]) -> Records:
    return Records.from_file("the command", range(len(events)), list(map(msgspec.json.encode, events)))


@dataclass
class Clerk:
    """A command's dealings with one prefix. `config` is the workers', if it is known."""

    cluster: Cluster
    topics: Topics
    config: Config | None
    stale: str

    @classmethod
    async def on(cls, cluster: Cluster, topics: Topics) -> "Clerk":
        cluster.existing_partitions(topics.factors)
        known = await ask_workers(cluster, topics)
        for note in known.unknown:
            say(note)
        return cls(cluster, topics, known.config, known.stale)

    @property
    def names(self) -> dict[str, str]:
        return names_in(self.config)

    async def copy(self, draft: Draft, wanted: Wanted, *, with_calls: bool = False) -> Config | None:
        """Fills the draft, and gives the configuration to try it under. If it can't, it says why."""
        why = "the workers' configuration isn't known, as it is once one of this release has run"
        if self.config:
            try:
                await draft.copy(self.cluster, self.topics, wanted, with_calls=with_calls)
                return self.config
            except AccessDenied:
                why = f"that needs Read on the topics {self.topics.changelog('*')}"
        say(f"The effect in money can't be shown: {why}.")
        return None

    async def try_events(
        self, draft: Draft, events: Sequence[Event], wanted: Wanted, waiting: Sequence[Event] = ()
    ) -> Trial | None:
        """`waiting` were sent earlier, and no worker has taken them yet."""
        if (config := await self.copy(draft, wanted)) is None:
            return None
        rejects: list[Reject] = []
        draft.catch_up(config, entries_of(_as_records(waiting), config, lambda _: None))
        trial = draft.try_out(config, config, entries_of(_as_records(events), config, rejects.append))
        trial.rejects += rejects
        return trial

    async def send(self, events: Sequence[Event]) -> Heard:
        """Sends the events, and prints what becomes of them."""
        answers, factors = (
            Answers(self.cluster, self.topics, self.topics.factors),
            TopicPartition(self.topics.factors, 0),
        )
        await answers.listen()
        async with writing(self.cluster.connection) as writer:
            last = (await writer.write({factors: [(None, msgspec.json.encode(event)) for event in events]}))[factors]
        try:
            if waiting := await answers.wait(math.inf):
                say(f"Sent, but not yet decided: {waiting}. To see the answer later: tollsplit tail decisions")
                return Heard([], [])
            subjects = set(map(subject_key, events))
            # An account that keeps its bill day may have a decision of its own on a close.
            periods = {event["close"] for event in events if "close" in event}
            found = await answers.decisions()
            decisions = [each for each in found if subject_key(each) in subjects or each.get("close") in periods]
            ours = range(last - len(events) + 1, last + 1)
            rejects = [each["message"] async for each in answers.rejects() if each["source"].get("offset") in ours]
        except AccessDenied as denial:
            say(f"Sent, but the answer can't be shown. {denial}")
            return Heard([], [])
        for decision in decisions:
            print_prose(decision["message"], f"{decision['status'].capitalize()}: ")
        for message in rejects:
            print_prose(message, "Rejected: ")
        if not (decisions or rejects):
            print_prose("The workers took it as a repeat, which changes nothing.")
        return Heard(decisions, rejects)


@asynccontextmanager
async def clerk_at(connection: Connection, topics: Topics) -> AsyncIterator[Clerk]:
    async with connected(connection) as cluster:
        yield await Clerk.on(cluster, topics)
