"""The calls of one commit, sorted for settling."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..records.journal import ROW, Account, CallBatch, Rows, select
from ..records.rejects import Reject, Source
from ..tariff.config import Config
from ..values.arrays import distinct
from ..values.errors import BadRecord
from ..values.keys import AccountPeriod
from ..values.memo import Numbering
from ..values.periods import Integers, period_named, period_positions
from .call_index import as_calls
from .standing import RETRACTED

_START_BITS = 42


@dataclass(frozen=True)
class Arrivals:
    """The rows of some batches, by account period and start. Records of one call keep their order.

    `account_period_of` gives each call's place in `account_periods`, and `row_of` its place among the batches' rows.
    """

    calls: Rows
    account_periods: list[AccountPeriod]
    account_period_of: Integers
    offices: Numbering[str]
    batches: Sequence[CallBatch]
    batch_ends: Integers
    row_of: Integers

    def spans(self) -> Iterator[slice]:
        """Where each account period's calls are."""
        ends = np.cumsum(np.bincount(self.account_period_of)).tolist()
        return map(slice, [0, *ends], ends)

    def possible_twins(self) -> NDArray[np.bool_]:
        """The calls that may share their identity with another of these. Only their keys can tell for sure."""
        marks = self.calls["id_hash"][:, 0] + self.calls["start_ms"].astype(np.uint64)
        marks += (self.account_period_of << _START_BITS).astype(np.uint64)
        ordered = np.sort(marks)
        return np.isin(marks, ordered[1:][ordered[1:] == ordered[:-1]])

    def batch_of(self, at: int) -> int:
        return int(np.searchsorted(self.batch_ends, self.row_of[at], side="right"))

    def reject(self, at: int, fault: BadRecord) -> Reject:
        batch = self.batches[number := self.batch_of(at)]
        row = batch.rows[self.row_of[at] - (self.batch_ends[number] - len(batch.rows))]
        source = Source(batch.origin, int(row["partition"]), int(row["offset"]), int(row["position"]))
        return Reject("cdr", fault, source, None, batch.labels.get(source[1:3]))


def sort_arrivals(batches: Sequence[CallBatch], config: Config) -> Arrivals:
    rows, accounts, offices = _joined(batches)
    bill_days = np.array([config.bill_day(*account) for account in accounts])[rows["account"]]
    months, days_in_period = period_positions(rows["day"].astype(np.int64), bill_days)
    codes, places = distinct(months * len(accounts) + rows["account"])
    pairs = (divmod(code, len(accounts)) for code in codes.tolist())
    order = np.argsort(places << _START_BITS | rows["start_ms"], kind="stable")
    return Arrivals(
        calls=select(as_calls(rows, days_in_period), order),
        account_periods=[AccountPeriod._make((*accounts[account], period_named(month))) for month, account in pairs],
        account_period_of=places[order],
        offices=offices,
        batches=batches,
        batch_ends=np.cumsum([len(batch.rows) for batch in batches]),
        row_of=order,
    )


def _joined(batches: Sequence[CallBatch]) -> tuple[Rows, list[Account], Numbering[str]]:
    """All the rows, with their accounts and offices numbered alike."""
    accounts, offices = Numbering[Account](), Numbering[str]()
    rows, first = np.frombuffer(bytearray().join(batch.rows.data for batch in batches), ROW), 0
    for batch in batches:
        own = rows[first : first + len(batch.rows)]
        own["account"] = np.array([accounts[account] for account in batch.accounts])[own["account"]]
        own["office"] = np.array([offices[office] for office in batch.offices])[own["office"]]
        if batch.is_retraction:
            own["void"] = RETRACTED
        first += len(own)
    return rows, list(accounts), offices
