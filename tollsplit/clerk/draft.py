"""A copy of the ledgers' tables, on which the ledger itself tries a change. Nothing here writes to Kafka."""

import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

from models.ledger.call_index import account_period_in
from models.ledger.commit import Commit
from models.ledger.ledger import Ledger
from models.ledger.tables import Tables
from models.rating.splits import SplitState, decode_state
from models.records.billing import Totals
from models.records.decision_messages import DecisionMessage
from models.records.journal import CallBatch, Entry
from models.records.rejects import Reject
from models.tariff.config import Config
from models.values.keys import AccountPeriod, SplitKey
from streams.clock import now_ms
from streams.kafka.cluster import Cluster
from streams.kafka.reader import Reader
from streams.store.rocks import PartitionStore
from streams.topics.names import Topics
from streams.topics.stored import changes_in

from ..console.terminal import progress

Wanted = Callable[[AccountPeriod], bool]

_ROWS_IN_COMMIT = 250_000
_NO_SPLIT = SplitState(0, Totals(), b"", None)


class Moved(NamedTuple):
    """One split, before and after a change that was tried."""

    key: SplitKey
    before: SplitState
    after: SplitState

    @property
    def cents(self) -> int:
        return self.after.totals.cents - self.before.totals.cents

    @property
    def was_closed(self) -> bool:
        return self.before.billed is not None

    @property
    def is_closed(self) -> bool:
        return self.after.billed is not None


@dataclass
class Trial:
    """What a worker would do. `splits` has every split that was copied, whether it moved or not."""

    splits: list[Moved] = field(default_factory=list)
    decisions: list[DecisionMessage] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Draft:
    """All partitions' tables, in one temporary store."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="tollsplit-")
        self._store = PartitionStore(Path(self._folder.name))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._store.close()
        self._folder.cleanup()

    @property
    def tables(self) -> Tables:
        return self._store.tables

    async def copy(self, cluster: Cluster, topics: Topics, wanted: Wanted, *, with_calls: bool = False) -> None:
        """Copies every factor and close, and the rest for the wanted account periods."""
        # Calls before windows, so that the windows hold each call that could be taken out of them.
        for table in ("factors", *["calls"] * with_calls, "splits", "windows"):
            topic = topics.changelog(table)
            ends = await cluster.end_offsets(cluster.existing_partitions(topic), committed=True)
            read = dict.fromkeys(ends, 0)
            with progress(f"Reading {topic}", sum(ends.values())) as advance:
                async for fetched in Reader(cluster, detailed=True).read_topic(topic):
                    changes = changes_in(fetched)
                    self._store.by_name[table].apply([each for each in changes if _is_wanted(table, each[0], wanted)])
                    read[fetched.partition] = fetched.next_offset
                    advance(sum(read.values()))

    def catch_up(self, config: Config, entries: Iterable[Entry]) -> None:
        """Posts what the workers will take before any change that is tried."""
        deque(self._commits(config, entries, review=False), maxlen=0)

    def try_out(self, running: Config | None, config: Config, entries: Iterable[Entry]) -> Trial:
        """What would become of the splits under `config`, after these entries.

        Workers may be between storing calls and pricing them. So all is first priced under their own configuration, and
        only what the change itself moves is put down to it.
        """
        if running:
            deque(self._commits(running, (), review=True), maxlen=0)
        before, trial = self._states(), Trial()
        for commit in self._commits(config, entries, review=running is None):
            trial.decisions += commit.decisions
            trial.rejects += commit.rejects
            trial.warnings += commit.warnings
        trial.splits = [Moved(key, before.get(key, _NO_SPLIT), after) for key, after in self._states().items()]
        return trial

    def _commits(self, config: Config, entries: Iterable[Entry], *, review: bool) -> Iterator[Commit]:
        ledger, rows = Ledger(config, self.tables, tolerant=True), 0
        if review:
            ledger.review()
        for entry in entries:
            ledger.post(entry)
            if (rows := rows + (len(entry.rows) if isinstance(entry, CallBatch) else 0)) >= _ROWS_IN_COMMIT:
                yield from self._drain(ledger)
                rows = 0
        yield from self._drain(ledger)

    def _drain(self, ledger: Ledger) -> Iterator[Commit]:
        while ledger.has_work:
            commit = ledger.next_commit(now_ms())
            for table, changes in commit.changes.items():
                self._store.by_name[table].apply(changes)
            yield commit

    def _states(self) -> dict[SplitKey, SplitState]:
        stored = self.tables.splits.items()
        return {SplitKey.decode(key): decode_state(record) for key, record in stored if SplitKey.is_one(key)}


def _is_wanted(table: str, key: bytes, wanted: Wanted) -> bool:
    if table == "calls":
        return wanted(account_period_in(key))
    return table == "factors" or not SplitKey.is_one(key) or wanted(AccountPeriod(*SplitKey.decode(key)[:3]))
