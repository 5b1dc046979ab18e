"""What undoes a load: its calls are taken out, and every other source's records of them are entered again.

Which record stands depends only on the set of records. So the ledger then holds what it would without the load.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xxhash
from numpy.typing import NDArray

from ..records.decision_messages import UndoDecision
from ..records.journal import CallBatch, select
from ..records.messages import Records
from ..records.orders import Undo
from ..records.rejects import RejectMessage
from ..tariff.config import Config
from ..values import limits
from ..values.errors import BadRecord
from ..values.instants import from_ms
from ..values.keys import AccountPeriod
from ..values.periods import day_of, period_of
from ..values.wording import counted
from .envelopes import opened
from .meter import Meter

_WAS_REJECTED = BadRecord("invalid", "rejected before", "it was rejected when it came.")


class Undoing:
    """Give `note_reject` the rejects first, then `retraction` the load's records, and then `rivals` all others."""

    def __init__(self, undo: Undo, config: Config, now_ms: int) -> None:
        self.undo = undo
        self.messages = self.records = self.rival_records = 0
        self.account_periods: set[AccountPeriod] = set()
        self._config = config
        self._meter = Meter(config)
        self._now_ms = now_ms
        self._earliest_ms = now_ms
        self._marks: list[NDArray[np.uint64]] = [np.empty(0, np.uint64)]
        self._rejected: set[int] = set()
        self._rejected_offsets: set[int] = set()
        self._moved_rejects: dict[int, set[tuple[object, ...]]] = defaultdict(set)

    def note_reject(self, reject: RejectMessage, *, has_moved: bool = False) -> None:
        """A record that was rejected was never billed, whatever today's configuration would make of it.

        One that `has_moved` in a restore is no longer at its place, so any one copy of its text stands for it.
        """
        source, load, original = reject["source"], reject.get("load", ""), reject.get("original", "").encode()
        place = source.get("partition", 0), source.get("offset", 0), source.get("index", 0)
        # Of the load's own, only those of an archived period matter: they would have the undo refused.
        if not (reject["reason"] == "archived" if load == self.undo.load else original):
            return
        if not has_moved:
            self._rejected.add(_reject_mark(place, original))
            self._rejected_offsets.add(place[1])
        elif original:
            self._moved_rejects[_text_mark(load, original)].add((source.get("topic"), *place))

    def retraction(self, records: Records) -> CallBatch:
        calls = self._calls_in(records)
        self.messages += len(records.labels)
        self.records += len(calls.rows)
        self._earliest_ms = int(calls.rows["start_ms"].min(initial=self._earliest_ms))
        self._marks.append(_marks_of(calls))
        for account, day in np.unique(np.stack([calls.rows["account"], calls.rows["day"]], axis=1), axis=0).tolist():
            customer, state = calls.accounts[account]
            self.account_periods.add(
                AccountPeriod(customer, state, period_of(day_of(day), self._config.bill_day(customer)))
            )
        return calls

    def lacks_calls_of(self, other: "Undoing") -> int:
        """How many of the calls that another has found, under another configuration, this one hasn't."""
        return len(np.setdiff1d(np.concatenate(other._marks), np.concatenate(self._marks)))

    def rivals(self, records: Records) -> CallBatch:
        """Those of the records that are of the load's calls."""
        if len(self._marks) > 1:
            self._marks = [np.sort(np.concatenate(self._marks))]
        calls, (ours,) = self._calls_in(records), self._marks
        marks = _marks_of(calls)
        is_rival = np.searchsorted(ours, marks, "left") < np.searchsorted(ours, marks, "right")
        self.rival_records += int(np.count_nonzero(is_rival))
        return calls.subset(select(calls.rows, is_rival))

    def refusal(self, topic: str, deleted_until_ms: int | None, archived: list[AccountPeriod]) -> UndoDecision | None:
        """Why it can't be undone, if it can't. The topic has lost messages that were sent up to `deleted_until_ms`."""
        if archived:
            customer, state, period = min(archived)
            return self._decision(
                "archived",
                f"can't be undone: it has calls of customer {customer} in {state} for {period}, whose call ids are "
                "archived, so none can be taken out. Credit them outside tollsplit.",
            )
        # No record is accepted that comes more than a day before its call starts.
        if deleted_until_ms is not None and deleted_until_ms >= self._earliest_ms - limits.AHEAD_OF_CLOCK_MS:
            when = f"{from_ms(deleted_until_ms):%Y-%m-%d %H:%M} UTC"
            return self._decision(
                "not_retained",
                f"can't be undone: {topic} no longer holds what was sent before {when}, which may include the load's "
                "own records or other sources' records of its calls. Only voids can cancel those calls now.",
            )
        return None if self.messages else self._decision("unknown_load", f"can't be undone: {topic} has none of it.")

    def failure(self, damage: object) -> UndoDecision:
        return self._decision("damaged", f"can't be undone now, since {damage}.")

    def acceptance(self) -> UndoDecision:
        outcome = f"is undone: {counted(self.records, 'CDR')} taken back."
        if self.rival_records:
            outcome += " Other sources' records of the same calls count as they did without it."
        return self._decision("", outcome)

    def _decision(self, reason: str, outcome: str) -> UndoDecision:
        decision = UndoDecision(undo=self.undo.load, status="accepted", message=f"Load {self.undo.load} {outcome}")
        if reason:
            decision["status"], decision["reason"] = "refused", reason
        if self.undo.by:
            decision["by"] = self.undo.by
        return decision

    def _calls_in(self, records: Records) -> CallBatch:
        # Rejects name the records inside envelopes.
        records = opened(records).records if self._may_have_rejects(records) else records
        sound = replace(records, faults=records.faults | dict.fromkeys(self._rejected_in(records), _WAS_REJECTED))
        return replace(self._meter.read_cdrs(sound, self._now_ms).calls, labels={}, undoing=self.undo.load)

    def _may_have_rejects(self, records: Records) -> bool:
        return bool(self._moved_rejects) or not self._rejected_offsets.isdisjoint(records.sources["offset"].tolist())

    def _rejected_in(self, records: Records) -> Iterator[int]:
        offsets = records.sources["offset"]
        suspects = self._rejected_offsets.intersection(offsets.tolist()) if self._rejected else set()
        for index in np.flatnonzero(np.isin(offsets, list(suspects))).tolist():
            original = b"" if records.load == self.undo.load else records.original(index) or b""
            if _reject_mark(records.source(index)[1:], original) in self._rejected:
                yield index
        for index, text in enumerate(records.texts) if self._moved_rejects else ():
            if places := self._moved_rejects.get(_text_mark(records.load, text)):
                places.pop()
                yield index


def _text_mark(load: str, text: bytes) -> int:
    return xxhash.xxh3_64_intdigest(load.encode() + b"|" + text.strip())


def _reject_mark(place: tuple[int, int, int], original: bytes) -> int:
    """The text counts too, since a topic that was made anew uses the same offsets again."""
    return xxhash.xxh3_64_intdigest(b"%d|%d|%d|%s" % (*place, original))


def _marks_of(calls: CallBatch) -> NDArray[np.uint64]:
    """Eight bytes for each call's identity. A chance match only enters a record again, which changes nothing."""
    accounts = np.array([xxhash.xxh3_64_intdigest("|".join(each).encode()) for each in calls.accounts], np.uint64)
    rows = calls.rows
    marks: NDArray[np.uint64] = rows["id_hash"][:, 0] + rows["start_ms"].astype(np.uint64) + accounts[rows["account"]]
    return marks
