"""The ledger: it posts journal entries to one partition's accounts, and says what to commit."""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import islice, takewhile
from typing import NamedTuple

import msgspec

from ..rating.pricer import Pricer, basis_of
from ..rating.splits import NEVER_SENT, Revision, decode_state, revise
from ..rating.windows import cut, fold, in_parts
from ..records.decision_messages import DecisionMessage
from ..records.journal import CallBatch, CloseOrder, Entry, Order, ReopenOrder, Reports
from ..records.orders import PeriodOrder
from ..records.rejects import Reject
from ..tariff.config import Config
from ..values.formats import MARK
from ..values.keys import AccountPeriod, SplitKey
from .call_index import INDEX_PREFIX, CallIndex, account_period_in, chunk_key
from .dedupe import settle
from .factor_book import FactorBook
from .load_book import LoadBook
from .tables import TABLES, Change, Tables

# Bounds a transaction's size and time, however many splits one factor touches.
SPLITS_IN_COMMIT = 5_000

# It holds no "|", so it is no split's key.
_PROGRESS_KEY = b"progress"
_DAY_MS = 86_400_000


class _Progress(msgspec.Struct, frozen=True):
    """How far the ledger has come. `priced_under` is the configuration's fingerprint, or "" while splits wait."""

    offset: int = 0
    priced_under: str = ""


class _Phase(Enum):
    """What the ledger's next commit does."""

    # Decides the stored factors again, and marks every split for pricing.
    REVIEW = auto()
    # Takes entries from the journal. Splits may gather unpriced meanwhile.
    POST = auto()
    # Prices the marked splits. No entry is taken until all are done.
    PRICE = auto()


class _Scope(NamedTuple):
    """The splits that a factor or a close bears on. An empty part stands for any."""

    customer: str = ""
    state: str = ""
    period: str = ""

    @property
    def prefix(self) -> bytes:
        return "".join(f"{part}|" for part in takewhile(bool, self)).encode()


@dataclass
class Commit:
    """What must be committed together or not at all. `offset` is the next journal offset to read.

    `sent_ms` counts, by when they were sent, the CDRs whose pricing this commit completes, and all before
    `priced_offset` is priced. `repriced_cents` is what new factors or rates move in each closed period.
    """

    offset: int = 0
    changes: dict[str, list[Change]] = field(default_factory=lambda: {name: [] for name in TABLES})
    revisions: list[Revision] = field(default_factory=list)
    decisions: list[DecisionMessage] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    outcomes: Counter[str] = field(default_factory=Counter)
    standing_ms: Counter[tuple[str, str]] = field(default_factory=Counter)
    sent_ms: Counter[int] = field(default_factory=Counter)
    priced_offset: int = 0
    repriced_cents: Counter[str] = field(default_factory=Counter)


class Ledger:
    """One partition's accounts. Each Commit must reach the tables before the next is asked for, or drop the ledger."""

    def __init__(self, config: Config, tables: Tables) -> None:
        self._config = config
        self._tables = tables
        self._book = FactorBook(config, tables.factors)
        self._pricer = Pricer(config, self._book.accepted)
        self._queue = deque[tuple[Entry, int]]()
        self._loads = LoadBook(tables.splits)
        # Each split that waits, and whether it is for new terms rather than new calls.
        self._unpriced: dict[bytes, bool] = {}
        self._unpriced_sent_ms = Counter[int]()
        record = tables.splits.get_many([_PROGRESS_KEY])[0]
        progress = msgspec.msgpack.decode(record[1:], type=_Progress) if record else _Progress(0, config.fingerprint)
        self.offset = progress.offset
        # They differ under another configuration, and after a crash while splits waited.
        self._phase = _Phase.POST if progress.priced_under == config.fingerprint else _Phase.REVIEW
        self._priced_offset = self.offset if self._phase is _Phase.POST else 0

    @property
    def has_work(self) -> bool:
        return bool(self._queue or self._unpriced or self._phase is _Phase.REVIEW)

    @property
    def has_entries(self) -> bool:
        return bool(self._queue)

    @property
    def _next_act(self) -> type | None:
        """The kind of the next entry, if it is a close or a reopen."""
        entry = self._queue[0][0] if self._queue else None
        return type(entry) if isinstance(entry, CloseOrder | ReopenOrder) else None

    def review(self) -> None:
        """Has the next commits decide every factor and price every split again."""
        self._phase = _Phase.REVIEW

    def post(self, entry: Entry, next_offset: int = 0) -> None:
        self._queue.append((entry, next_offset))

    def next_commit(self, now_ms: int = 0, *, price: bool = True, patient: bool = False) -> Commit:
        """One bounded step of the work.

        A `patient` step leaves the pricing of what it posts to a later one, except around a close or a reopen.
        Without `price` nothing is ever priced, which suits a caller that ends with `statement`.
        """
        commit = Commit()
        if self._phase is _Phase.REVIEW:
            commit.decisions += self._book.decide_again()
            touched, self._phase = {_Scope()}, _Phase.PRICE
        elif self._phase is _Phase.POST and self._queue and not (self._next_act and self._unpriced):
            self._phase = _Phase.POST if patient and not self._next_act else _Phase.PRICE
            touched = self._post_queued(commit, now_ms)
        else:
            touched, self._phase = set(), _Phase.PRICE

        commit.changes["factors"] = self._book.take_changes()
        if price:
            self._mark_for_pricing(touched)
        else:
            self._unpriced.clear()
        if commit.changes["factors"]:
            # Pricing reads factors and closes from their table, so it waits for the next commit.
            self._forget_terms()
        elif self._phase is _Phase.PRICE and self._unpriced:
            self._price_some(commit)
        return self._finished(commit)

    def _finished(self, commit: Commit) -> Commit:
        if not self._unpriced:
            self._phase, self._priced_offset = _Phase.POST, self.offset
            commit.sent_ms, self._unpriced_sent_ms = self._unpriced_sent_ms, Counter()
        progress = _Progress(self.offset, "" if self._unpriced else self._config.fingerprint)
        commit.changes["splits"].append((_PROGRESS_KEY, MARK + msgspec.msgpack.encode(progress)))
        commit.changes["splits"] += self._loads.take_changes()
        commit.offset, commit.priced_offset = self.offset, self._priced_offset
        return commit

    def _forget_terms(self) -> None:
        self._book.forget()
        self._pricer.forget_terms()

    def statement(self) -> Iterator[Revision]:
        """Each split that has calls as its first revision, in key order."""
        stored = self._tables.windows.items()
        while part := dict(islice(stored, SPLITS_IN_COMMIT)):
            for key, priced in zip(part, self._pricer.price(list(part), list(part.values())), strict=True):
                if revision := revise(key, NEVER_SENT, priced, self._is_closed(key))[1]:
                    yield revision

    def archive(self, now_ms: int) -> Commit | None:
        """Removes the call ids of periods that were closed long enough ago. None if there are none."""
        if self.has_work:
            return None
        commit = Commit(self.offset, priced_offset=self.offset)
        changes = commit.changes["calls"]
        for key, record in self._tables.calls.items(INDEX_PREFIX):
            index, whose = CallIndex.decode(record), account_period_in(key)
            if index.archived or whose.state not in self._config.states:
                continue
            closed_ms = self._book.closed_ms(*whose)
            kept_ms = self._config.states[whose.state].archive_after_days * _DAY_MS
            # Calls that are filled in under an old close get their full time too.
            if closed_ms is not None and now_ms >= max(closed_ms, index.late_ms) + kept_ms:
                changes.append((key, msgspec.structs.replace(index, archived=True).encode()))
                changes += [(chunk_key(whose.encode(), number), None) for number in range(index.chunks)]
                if len(changes) >= SPLITS_IN_COMMIT:
                    break
        return commit if changes else None

    def _post_queued(self, commit: Commit, now_ms: int) -> set[_Scope]:
        """Posts the leading closes, or reopens, or all that comes before the next: each acts at its own place."""
        batches, touched, kind = list[CallBatch](), set[_Scope](), self._next_act
        while self._queue and self._next_act is kind:
            entry, self.offset = self._queue.popleft()
            if isinstance(entry, CallBatch):
                batches += self._admit(entry, commit)
            elif isinstance(entry, Reports):
                touched.update(self._post_reports(entry, commit))
            else:
                touched.update(self._post_order(entry, commit))
        if batches:
            self._post_calls(batches, commit, now_ms)
        return touched

    def _admit(self, batch: CallBatch, commit: Commit) -> list[CallBatch]:
        admitted = self._loads.admit(batch)
        if not batch.undoing and len(batch.rows):
            self._unpriced_sent_ms[batch.sent_ms] += len(batch.rows)
            if admitted is None:
                commit.outcomes["repeat"] += len(batch.rows)
        return [admitted] if admitted and len(admitted.rows) else []

    def _post_order(self, order: Order, commit: Commit) -> Iterator[_Scope]:
        decision: DecisionMessage | None
        act: PeriodOrder | None = None
        if isinstance(order, CloseOrder):
            decision, act = self._book.file_close(order), order.close
        elif isinstance(order, ReopenOrder):
            decision, act = self._book.file_reopen(order), order.reopen
        else:
            decision = self._loads.file_undo(order)
        if decision and order.answers:
            commit.decisions.append(decision)
        if decision and act:
            yield _Scope(act.customer, act.state, act.period)

    def _post_reports(self, entry: Reports, commit: Commit) -> Iterator[_Scope]:
        for report in entry.reports:
            result = self._book.file_factor(report)
            # An amendment that is refused still takes the place of the version that was accepted.
            if isinstance(result, dict) and (result["status"] != "refused" or report.factor.version):
                yield _Scope(report.factor.customer, report.factor.state)
            if report.answers and isinstance(result, Reject):
                commit.rejects.append(result)
            elif report.answers and isinstance(result, dict):
                commit.decisions.append(result)

    def _mark_for_pricing(self, touched: set[_Scope]) -> None:
        for scope in sorted(touched):
            for key, _ in self._tables.windows.items(scope.prefix):
                split = SplitKey.decode(key)
                if scope.state in ("", split.state) and scope.period in ("", split.period):
                    self._unpriced.setdefault(key, True)

    def _post_calls(self, batches: list[CallBatch], commit: Commit, now_ms: int) -> None:
        def blank(key: bytes) -> CallIndex:
            return CallIndex(late_ms=0 if self._book.closed_ms(*AccountPeriod.decode(key)) is None else now_ms)

        settled = settle(batches, self._config, self._tables.calls, blank)
        commit.changes["calls"] = settled.changes
        commit.rejects += settled.rejects
        commit.outcomes += settled.outcomes
        commit.standing_ms = settled.standing_ms
        for load, outcomes in settled.by_load.items():
            self._loads.count(load, outcomes)
        self._unpriced.update(dict.fromkeys(settled.splits, False))
        for keys, moves in in_parts(settled.splits, settled.moves):
            before = [
                cut(record) if record else (self._new_heading(key), b"")
                for key, record in zip(keys, self._tables.windows.get_many(keys), strict=True)
            ]
            after = fold([packed for _, packed in before], moves)
            commit.changes["windows"] += [
                (key, heading + packed) for key, (heading, _), packed in zip(keys, before, after, strict=True)
            ]

    def _new_heading(self, key: bytes) -> bytes:
        split = SplitKey.decode(key)
        return basis_of(self._config, split.customer, split.state, split.end_office).encode()

    def _is_closed(self, key: bytes) -> bool:
        return self._book.closed_ms(*SplitKey.decode(key)[:3]) is not None

    def _price_some(self, commit: Commit) -> None:
        keys, fresh = list(islice(self._unpriced, SPLITS_IN_COMMIT)), dict(commit.changes["windows"])
        stored = iter(self._tables.windows.get_many([key for key in keys if key not in fresh]))
        priced = self._pricer.price(keys, [fresh.get(key) or next(stored) or b"" for key in keys])
        for key, record, now in zip(keys, self._tables.splits.get_many(keys), priced, strict=True):
            has_new_terms, last = self._unpriced.pop(key), decode_state(record) if record else None
            state, revision = revise(key, last, now, self._is_closed(key))
            if state:
                commit.changes["splits"].append((key, state.encode()))
            if revision:
                commit.revisions.append(revision)
            if has_new_terms and last and revision and revision.status == "adjustment":
                commit.repriced_cents[SplitKey.decode(key).period] += now.totals.cents - last.totals.cents
