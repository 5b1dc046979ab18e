"""The worker's meter and ledger with no broker, and a temporary store so that memory doesn't grow with the calls."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from types import TracebackType
from typing import Self

from models.ledger.commit import Commit
from models.ledger.ledger import Ledger
from models.meter.meter import Meter, Metered
from models.rating.splits import Revision
from models.records.decision_messages import DecisionMessage
from models.records.journal import Entry, FactorReport, Reports
from models.records.messages import Records
from models.records.rejects import Reject
from models.tariff.config import Config
from streams.store.rocks import PartitionStore

_PENDING_ROWS = 200_000


class Rater:
    """Rejects and decisions go to the callbacks as they arise. `outcomes` counts the CDRs."""

    def __init__(
        self,
        config: Config,
        now_ms: int,
        on_reject: Callable[[Reject], None],
        on_decision: Callable[[DecisionMessage], None],
    ) -> None:
        self.outcomes = Counter[str]()
        self._now_ms = now_ms
        self._on_reject = on_reject
        self._on_decision = on_decision
        self._folder = tempfile.TemporaryDirectory(prefix="tollsplit-")
        self._store = PartitionStore(Path(self._folder.name))
        self._meter = Meter(config)
        self._ledger = Ledger(config, self._store.tables)
        self._pending_rows = 0
        self._stores_ids = True

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._store.close()
        self._folder.cleanup()

    def add_factors(self, records: Records) -> None:
        for index in range(len(records.texts)):
            event = self._meter.read_factor(records, index, self._now_ms)
            if isinstance(event, Reject):
                self._on_reject(event)
            else:
                entry: Entry = Reports([event]) if isinstance(event, FactorReport) else event
                self._ledger.post(entry)

    def add_cdrs(self, records: Records) -> None:
        self.add_metered(self._meter.read_cdrs(records, self._now_ms))

    def add_metered(self, metered: Metered) -> None:
        assert self._stores_ids
        self.outcomes["rejected"] += len(metered.rejects)
        for reject in metered.rejects:
            self._on_reject(reject)
        self._ledger.post(metered.calls)
        self._pending_rows += len(metered.calls.rows)

    def keep_books(self, *, unless_few: bool = False) -> None:
        """Posts what was added without pricing it, for `statement`."""
        if not unless_few or self._pending_rows >= _PENDING_ROWS:
            for _ in self._commits(price=False):
                pass

    def finish_cdrs(self) -> None:
        """Posts the last CDRs. No more will be added, so their ids needn't be stored."""
        self._stores_ids = False
        self.keep_books()

    def statement(self) -> Iterator[Revision]:
        """Each split that has calls as its revision 1, in key order."""
        self.keep_books()
        return self._ledger.statement()

    def revisions(self) -> list[Revision]:
        """What a worker would put on the billing topic for what was added since the last call."""
        return [revision for commit in self._commits(price=True) for revision in commit.revisions]

    def _commits(self, *, price: bool) -> Iterator[Commit]:
        self._pending_rows = 0
        while self._ledger.has_work:
            commit = self._ledger.next_commit(price=price)
            for table, changes in commit.changes.items():
                if table != "calls" or self._stores_ids:
                    self._store.by_name[table].apply(changes)
            self.outcomes.update(commit.outcomes)
            for reject in commit.rejects:
                self._on_reject(reject)
            for decision in commit.decisions:
                self._on_decision(decision)
            yield commit
