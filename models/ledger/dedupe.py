"""Settles a commit's calls against one another and against the stored ones, by the rule in standing.py."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..rating.windows import DAY_SLOTS, Movements
from ..records.journal import CallBatch, Rows, select
from ..records.rejects import Reject
from ..tariff.config import Config
from ..values.arrays import distinct
from ..values.errors import BadRecord
from ..values.keys import AccountPeriod
from ..values.periods import Integers
from ..values.traffic import EVIDENCE
from .arrivals import Arrivals, sort_arrivals
from .call_index import INDEX_PREFIX, CallIndex, call_keys
from .chunking import store_calls
from .standing import OUTCOMES, RETRACTED, Standing, conflict, contest
from .tables import Change, Table

_CODES = {outcome: code for code, outcome in enumerate(OUTCOMES)}
_KEYS_AT_ONCE = 2_000
_STANDING_COLUMNS = list(Standing._fields)


@dataclass
class Settled:
    """What some batches come to. `moves.split` indexes `splits`, which are keys."""

    splits: list[bytes]
    moves: Movements
    changes: list[Change]
    outcomes: Counter[str]
    rejects: list[Reject]
    standing_ms: Counter[tuple[str, str]] = field(default_factory=Counter)
    by_load: dict[str, Counter[str]] = field(default_factory=dict)


def settle(batches: Sequence[CallBatch], config: Config, calls: Table, blank: Callable[[bytes], CallIndex]) -> Settled:
    """Decides which of the batches' records stand. `blank` gives the index that a new account period starts with."""
    arrivals = sort_arrivals(batches, config)
    settlement, twins = _Settlement(arrivals, calls), arrivals.possible_twins()
    keys = [account_period.encode() for account_period in arrivals.account_periods]
    records = calls.get_many([INDEX_PREFIX + key for key in keys])
    indexes = [CallIndex.decode(record) if record else blank(key) for key, record in zip(keys, records, strict=True)]
    spans = list(arrivals.spans())
    stored = settlement.stored_rivals(keys, spans, indexes, twins)
    is_contested = np.logical_or.reduceat(twins, [span.start for span in spans]).tolist()
    for number, (span, index) in enumerate(zip(spans, indexes, strict=True)):
        if index.archived:
            settlement.refuse_archived(number, span)
        elif is_contested[number]:
            settlement.hold_contests(number, (np.flatnonzero(twins[span]) + span.start).tolist(), stored)
    return settlement.result(keys, indexes)


class _Settlement:
    """What has been decided of the arrivals so far. `number` is an account period's, and `span` holds its calls."""

    def __init__(self, arrivals: Arrivals, table: Table) -> None:
        self._arrivals = arrivals
        self._table = table
        self._offices = list(arrivals.offices)
        # As they are for a call with no rival.
        self._stands = arrivals.calls["void"] != RETRACTED
        self._outcomes = np.where(arrivals.calls["void"], _CODES["voided"], _CODES["rated"]).astype(np.uint8)
        self._displaced: list[tuple[int, Standing]] = []
        self._changes: list[Change] = []
        self._rejects: list[Reject] = []

    def refuse_archived(self, number: int, span: slice) -> None:
        customer, state, period = self._arrivals.account_periods[number]
        fault = BadRecord(
            "archived",
            "the period's call ids are archived",
            f"the call ids of customer {customer} in {state} for {period} were archived, so a repeat can't be told "
            "from a new call; if it is new, bill it outside tollsplit.",
        )
        self._stands[span] = False
        self._outcomes[span] = _CODES["rejected"]
        self._rejects += [self._arrivals.reject(at, fault) for at in range(span.start, span.stop)]

    def stored_rivals(
        self, keys: list[bytes], spans: list[slice], indexes: list[CallIndex], contested: NDArray[np.bool_]
    ) -> dict[bytes, Standing]:
        """Marks the calls that have one. Most start after all that are stored, and stand unlooked at."""
        calls, whose = self._arrivals.calls, self._arrivals.account_period_of
        latest_ms = np.array([0 if index.archived else index.latest_ms for index in indexes])
        early = np.flatnonzero(calls["start_ms"] <= latest_ms[whose])
        stored: dict[bytes, Standing] = {}
        wanted: list[bytes] = []
        done = 0
        for key, span, count in zip(keys, spans, np.bincount(whose[early]).tolist(), strict=False):
            wanted += call_keys(key, calls[span.start : span.start + count])
            # Many at once cost less, but a backlog's keys would take much memory.
            if wanted and (len(wanted) >= _KEYS_AT_ONCE or done + len(wanted) == len(early)):
                found = [(at, value) for at, value in enumerate(self._table.get_many(wanted)) if value]
                contested[early[[done + at for at, _ in found]]] = True
                stored |= {wanted[at]: Standing.decode(value) for at, value in found}
                done, wanted = done + len(wanted), []
        return stored

    def hold_contests(self, number: int, places: list[int], standing: dict[bytes, Standing]) -> None:
        """Those calls meet their rivals one by one."""
        whose, rivals = self._arrivals.account_periods[number], select(self._arrivals.calls, np.array(places))
        keys, columns = call_keys(whose.encode(), rivals), rivals[_STANDING_COLUMNS].tolist()
        winners: dict[bytes, int] = {}
        outcomes = []
        for at, key, (*details, office, numbers) in zip(places, keys, columns, strict=True):
            new, old = Standing._make((*details, self._offices[office], numbers)), standing.get(key)
            wins, outcome = contest(new, old)
            outcomes.append(_CODES[outcome])
            # A record that an undo enters again was reported when it first came.
            if old and outcome == "rejected" and not self._arrivals.batches[self._arrivals.batch_of(at)].undoing:
                fault = conflict(whose, int(self._arrivals.calls["start_ms"][at]), new, old, wins)
                self._rejects.append(self._arrivals.reject(at, fault))
            if wins:
                if old and not old.void and key not in winners:
                    self._displaced.append((number, old))
                standing[key], winners[key] = new, at
        self._outcomes[places] = outcomes
        self._stands[places] = False
        self._stands[list(winners.values())] = True

    def _store(self, winners: Rows, keys: list[bytes], indexes: list[CallIndex]) -> None:
        ends = np.cumsum(np.bincount(self._arrivals.account_period_of[self._stands])).tolist()
        for key, index, first, end in zip(keys, indexes, [0, *ends], ends, strict=False):
            if end > first:
                self._changes += store_calls(self._table, key, index, winners[first:end], self._offices)

    def result(self, keys: list[bytes], indexes: list[CallIndex]) -> Settled:
        winners: Rows = select(self._arrivals.calls, self._stands)
        self._store(winners, keys, indexes)
        # A void adds nothing, but its split must be stored, so that no change of bill day can part it from its call.
        counts = (winners["void"] == 0).astype(np.int64)
        added = [
            self._arrivals.account_period_of[self._stands],
            *(winners[name].astype(np.int64) for name in ("office", "traffic", "day_in_period", "evidence")),
            winners["duration_ms"] * counts,
            counts,
        ]
        numbered = self._arrivals.offices
        taken_out = [
            (number, numbered[old.office], old.traffic, old.day_in_period, old.evidence, -old.duration_ms, -1)
            for number, old in self._displaced
        ]
        whose, office, traffic, day, evidence, duration_ms, calls = map(
            np.append, added, np.array(taken_out, np.int64).reshape(-1, len(added)).T
        )
        codes, split = distinct(whose * len(numbered) + office)
        offices = [name.encode() for name in numbered]
        splits = [b"%s|%s" % (keys[code // len(offices)], offices[code % len(offices)]) for code in codes.tolist()]
        moves = Movements(split, traffic * DAY_SLOTS + day, evidence, duration_ms, calls)
        new = slice(len(winners))
        added_ms = _by_state(self._arrivals.account_periods, whose[new], evidence[new], duration_ms[new])
        by_load = self._outcomes_by_load()
        outcomes = sum(by_load.values(), Counter[str]())
        by_load.pop("", None)
        return Settled(splits, moves, self._changes, outcomes, self._rejects, added_ms, by_load)

    def _outcomes_by_load(self) -> dict[str, Counter[str]]:
        """Mediation's are under "". The batches of an undo have none, since they bring no new record."""
        in_arrival_order = np.empty_like(self._outcomes)
        in_arrival_order[self._arrivals.row_of] = self._outcomes
        by_load: dict[str, Counter[str]] = defaultdict(Counter)
        for batch, end in zip(self._arrivals.batches, self._arrivals.batch_ends.tolist(), strict=True):
            if not batch.undoing:
                counts = np.bincount(in_arrival_order[end - len(batch.rows) : end]).tolist()
                by_load[batch.load] += Counter(dict(zip(OUTCOMES, counts, strict=False)))
        return by_load


def _by_state(
    account_periods: list[AccountPeriod], whose: Integers, evidence: Integers, duration_ms: Integers
) -> Counter[tuple[str, str]]:
    sums = np.zeros(len(account_periods) * len(EVIDENCE), np.int64)
    np.add.at(sums, whose * len(EVIDENCE) + evidence, duration_ms)
    by_state = Counter[tuple[str, str]]()
    for at, total_ms in enumerate(sums.tolist()):
        if total_ms:
            by_state[account_periods[at // len(EVIDENCE)].state, EVIDENCE[at % len(EVIDENCE)]] += total_ms
    return by_state
