"""The course of an issue: wait for the workers, draft, show, ask, and write."""

import math
from dataclasses import dataclass, field, replace

import click
import msgspec

from models.invoices.book import InvoiceBook
from models.invoices.documents import Heading, digest_of
from models.invoices.drafting import Drafts, Issue, company_lacks, draft, has_moved
from models.invoices.numbering import Numbering, fitting
from models.tariff.config import Config
from models.values.errors import ConfigError, quoted
from models.values.keys import SplitKey
from models.values.periods import period_days
from models.values.wording import counted, customer_named, listed
from streams.clock import now_text
from streams.errors import FatalError
from streams.kafka.reader import Positions
from streams.topics.invoices import InvoiceLog
from streams.topics.progress import ledger_notes

from ..clerk.acts import Clerk
from ..clerk.answers import Answers
from ..console.asking import Asking
from ..console.output import print_lines
from ..console.terminal import printable, say
from ..desk.splits import NotASplit, Shelf, Split
from ..desk.topic_reading import SplitSieve, read_whole
from ..desk.workers import Known
from .preview import print_drafts, print_issued, question_about

_MOST_READINGS = 20


@dataclass
class Outcome:
    """`lacking` has, for each customer that was passed over for want of them, the keys to set."""

    issued: list[Heading] = field(default_factory=list)
    has_drafts: bool = False
    lacking: dict[str, list[str]] = field(default_factory=dict)


async def issue_documents(clerk: Clerk, issue: Issue, config: Config | None, asking: Asking) -> Outcome:
    """Without a `config`, the names and addresses are those that the workers have."""
    mend = "set that, and issue again." if config else "set that, and restart the workers or give --config."
    if config and clerk.config and config.fingerprint != clerk.config.fingerprint:
        say(f"Warning: only the names are taken from {config.file}. Its rates count once the workers run it.")
        config = replace(clerk.config, file=config.file, company=config.company, customers=config.customers)
    if (config := config or clerk.config) is None:
        raise ConfigError("The workers' configuration isn't known, and it has the names; give --config.")
    if not issue.opening and (lacks := company_lacks(config)):
        raise ConfigError(f"{config.file}: an invoice needs {listed(lacks)}; {mend}")
    if period_days(issue.period, 1)[0] > issue.today:
        raise click.UsageError(f"Period {issue.period} hasn't begun; give the period whose calls are to be billed.")
    outcome, agreed = Outcome(), None
    while True:
        reading = await _Reading.settled(clerk, issue)
        drafts = reading.drafts(config)
        outcome.lacking, outcome.has_drafts = drafts.lacking, outcome.has_drafts or bool(drafts.documents)
        if drafts.documents != agreed:
            print_drafts(drafts, issue, config.names, mend, is_first=not reading.book.headings)
            if not drafts.documents:
                print_lines([reading.why_nothing(drafts)] * (not outcome.issued))
                return outcome
            if not reading.has_the_period:
                print_lines([f"{issue.period} has no calls, so only earlier periods are billed under it."])
            if not asking.agrees(question_about(drafts.documents), digest_of(drafts.documents)):
                return outcome
            agreed = drafts.documents
        # The answer may have taken long, and a reopen or a factor have come meanwhile.
        if await reading.is_outdated():
            continue
        numbering = Numbering(reading.book, drafts.documents, now_text())
        await reading.log.append(numbering.note, numbering.records)
        print_issued(numbering.issued)
        outcome.issued += numbering.issued
        reading.require_sound()
        if not numbering.overtaken:
            return outcome
        others = listed([customer_named(code, config.names) for code in sorted(numbering.overtaken)])
        say(f"Someone else has just issued for {others}, so those are looked at again.")
        agreed = None


class _Reading:
    """The documents so far, and then the splits: so no document rests on a newer revision than was read."""

    def __init__(self, clerk: Clerk, issue: Issue) -> None:
        self.book = InvoiceBook()
        self.log = InvoiceLog(clerk.cluster, clerk.topics)
        self._cluster, self._topics = clerk.cluster, clerk.topics
        self._issue = issue
        self._shelf = Shelf()
        self._orders_end: Positions = {}

    @classmethod
    async def settled(cls, clerk: Clerk, issue: Issue) -> "_Reading":
        """One during which no close, reopen or factor was sent, so that none is seen half priced."""
        for _ in range(_MOST_READINGS):
            await (reading := cls(clerk, issue))._read()
            if not await reading.is_outdated():
                return reading
        raise FatalError(f"Events keep coming to {clerk.topics.factors}, so nothing was issued; issue when they pause.")

    async def is_outdated(self) -> bool:
        return await self._cluster.end_offsets(self._orders_end, committed=True) != self._orders_end

    def require_sound(self) -> None:
        if self.book.fault:
            raise FatalError(
                f"{self._topics.invoices} {self.book.fault}, so what was invoiced isn't known and no more is issued; "
                "see 'Lost documents' in docs/invoices.md."
            )
        if self.book.last_strays and not self._issue.ignores_strays:
            raise FatalError(
                f"{self._topics.invoices} ends with {counted(self.book.last_strays, 'message')} that can't be read. If "
                f"that is document {self.book.next_number}, write it again whole; if not, give --ignore-strays."
            )

    def drafts(self, config: Config) -> Drafts:
        try:
            drafts = draft(self._issue, self._shelf.last.values(), self._shelf.final, self.book, config)
        except NotASplit as fault:
            raise FatalError(printable(f"A split is damaged: {fault}; tollsplit resend puts it back.")) from None
        drafts.documents = [part for document in drafts.documents for part in fitting(document)]
        return drafts

    @property
    def has_the_period(self) -> bool:
        return any(key.period == self._issue.period for key in self._shelf.last)

    def why_nothing(self, drafts: Drafts) -> str:
        issue = self._issue
        if not self.has_the_period:
            whose = f"customer {issue.customer} in " * bool(issue.customer)
            return f"Nothing was issued: there are no splits for {whose}{issue.period}, and no earlier one has moved."
        if drafts.open_states or drafts.lacking or issue.opening:
            return "Nothing was issued."
        return "Nothing was issued: there is nothing to bill."

    async def _read(self) -> None:
        cluster, topics = self._cluster, self._topics
        self._orders_end = await cluster.end_offsets(cluster.partitions(topics.factors), committed=True)
        if waiting := await Answers(cluster, topics, topics.factors).wait(math.inf):
            raise FatalError(f"Nothing was issued, since a close may not be priced yet: {waiting}. Start a worker.")
        if waiting := await Answers(cluster, topics, topics.cdrs).wait(math.inf):
            say(f"Calls that are late will go on a later document: {waiting}.")
        await self.log.read(self.book.add)
        self.require_sound()
        notes = await ledger_notes(cluster, topics)
        sieve = SplitSieve(lambda key: self._issue.customer in ("", key.customer), self._keep)
        await read_whole(cluster, topics.billing, sieve.take, settled=True)
        if loss := Known(splits=sum(note.emitted for note in notes)).loss(topics, sieve.count):
            raise FatalError(f"Nothing was issued. {loss}")
        if self._issue.customer and not self._shelf.last:
            raise click.UsageError(
                printable(f"customer {quoted(self._issue.customer)} has no calls at all; give its code.")
            )
        if held := sum(note.held for note in notes):
            say(f"Warning: the workers' configuration can't price {held:,} of the splits, so those may be out of date.")
        await self._itemise({key for key, split in self._shelf.last.items() if has_moved(split, self.book)})

    def _keep(self, split: Split) -> None:
        """Only a split that a document may show keeps its lines, so that memory grows little with the years."""
        issue, book, period = self._issue, self.book, split.key.period
        if issue.opening:
            is_shown = period == issue.period
        else:
            is_covered = period == issue.period or book.takes_in(split.key, was_billed=False)
            is_shown = period <= issue.period and is_covered and has_moved(split, book)
        self._shelf.add(split if is_shown else msgspec.structs.replace(split, packed_lines=b""))

    async def _itemise(self, moved: set[SplitKey]) -> None:
        """Reads the same documents again, for the lines that they billed of these splits."""
        if moved & self.book.invoiced.keys():
            again, last = InvoiceBook(moved), self.book.next_number
            await InvoiceLog(self._cluster, self._topics).read(
                lambda each: again.next_number < last and again.add(each)
            )
            self.book.lines = again.lines
