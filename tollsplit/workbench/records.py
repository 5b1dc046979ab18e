"""What the workbench knows beside the bills: usage by day, loads, documents, and who did what."""

import asyncio
from contextlib import suppress
from typing import NamedTuple

import msgspec
from aiokafka import TopicPartition

from models.invoices.book import InvoiceBook
from models.records.decision_messages import read_decision, subject_of
from models.records.loads import Load, decode_load
from models.records.messages import decode_record
from models.study.daily import DailyUsage
from models.values.errors import BadRecord
from models.values.instants import from_ms
from models.values.wording import counted, customer_named, dollars
from streams.kafka.record_batches import Fetched
from streams.topics.follow import Follower
from streams.topics.stored import changes_in

from ..page.feed import Feed
from ..rejects.summary import told_by_marks

_CHANGES_IN_TURN = 500


class Deed(NamedTuple):
    """One line of the history. `at` is in UTC."""

    at: str
    by: str
    subject: str
    customer: str
    words: str


class Records:
    """It follows its topics as the feed does the bills. The topics that are made on demand may not exist yet."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._topics = topics = feed.source.topics
        optional = topics.changelog("windows"), topics.loads, topics.replays, topics.invoices
        self.follower = Follower(
            feed.source.connection, [topics.decisions], optional, self._take, self._forget, detailed=True
        )
        self._forget()

    def _forget(self) -> None:
        self.usage = DailyUsage()
        self.loads: dict[str, Load] = {}
        self.undone: dict[str, str] = {}
        self.book = InvoiceBook()
        self.places: dict[int, tuple[TopicPartition, int]] = {}
        self.deeds: list[Deed] = []
        self._feed.changes += 1

    async def _take(self, fetched: Fetched) -> None:
        topics, topic = self._topics, fetched.partition.topic
        if topic == topics.changelog("windows"):
            changes = changes_in(fetched)
            for at in range(0, len(changes), _CHANGES_IN_TURN):
                self.usage.apply(changes[at : at + _CHANGES_IN_TURN])
                await asyncio.sleep(0)
        else:
            for offset, sent_ms, value in zip(fetched.offsets, fetched.timestamps_ms, fetched.values, strict=True):
                with suppress(BadRecord, msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                    message, when = value if isinstance(value, bytes) else b"", _as_text(sent_ms)
                    if topic == topics.invoices:
                        self._take_document(message, fetched.partition, offset)
                    elif topic == topics.loads:
                        self._take_load(decode_load(message))
                    elif topic == topics.decisions:
                        self._take_decision(message, when)
                    elif told := told_by_marks(message):
                        self.deeds.append(Deed(told[0] or when, told[1], "Rejects", "", told[2]))
                await asyncio.sleep(0)
        self._feed.changes += bool(fetched.values)

    def _take_document(self, message: bytes, partition: TopicPartition, offset: int) -> None:
        if each := self.book.add(message):
            self.places[each.number] = partition, offset
            words = (
                f"{each.title} for {customer_named(each.customer, each.names)}, {each.period}: {dollars(each.cents)}."
            )
            self.deeds.append(Deed(each.at, each.by, "Document", each.customer, words))

    def _take_load(self, load: Load) -> None:
        if load.id not in self.loads:
            words = f"Published {load.file} as load {load.id}: {counted(load.records, 'CDR')}."
            self.deeds.append(Deed(load.at, load.by, "Load", "", words))
        self.loads[load.id] = load

    def _take_decision(self, message: bytes, when: str) -> None:
        decision = read_decision(decode_record(message))
        if "undo" in decision and decision["status"] == "accepted":
            self.undone[decision["undo"]] = decision.get("by", "")
        by = "the workers, under new rules" if decision.get("decided_again") else decision.get("by", "")
        customer = str(decision.get("customer", ""))
        self.deeds.append(Deed(when, by, subject_of(decision).capitalize(), customer, decision["message"]))


def _as_text(sent_ms: int) -> str:
    return f"{from_ms(max(sent_ms, 0)):%Y-%m-%dT%H:%M:%SZ}"
