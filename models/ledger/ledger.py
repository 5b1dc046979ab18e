"""The ledger: it posts journal entries to one partition's accounts, and says what to commit."""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto
from itertools import islice, takewhile
from typing import NamedTuple

from ..rating.basis import basis_as_metered, basis_of
from ..rating.patches import PATCH_SUFFIX, patch_for
from ..rating.priced_lines import PricedLines
from ..rating.pricer import Pricer
from ..rating.splits import NEVER_SENT, Revision, revise
from ..rating.windows import cut, fold, in_parts, slots_moved
from ..records.decision_messages import DecisionMessage
from ..records.journal import CallBatch, CloseOrder, Entry, Order, ReopenOrder, Reports, ResendOrder
from ..records.orders import PeriodOrder
from ..records.rejects import Reject
from ..tariff.config import Config
from ..values.keys import AccountPeriod, SplitKey
from ..values.periods import DAY_MS
from .call_index import INDEX_PREFIX, CallIndex, account_period_in
from .chunking import remove_chunks
from .commit import Commit
from .dedupe import settle
from .factor_book import FactorBook
from .load_book import LoadBook
from .progress import WITNESSED, Progress, first_record, witnesses_of
from .revising import Reviser
from .survey import Survey, stored_voids, survey
from .tables import Change, Tables

# Bounds a transaction's size and time, however many splits one factor touches.
SPLITS_IN_COMMIT = 5_000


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


class Ledger:
    """One partition's accounts. Each Commit must reach the tables before the next is asked for, or drop the ledger."""

    def __init__(
        self, config: Config, tables: Tables, *, tolerant: bool = False, lately: PricedLines | None = None
    ) -> None:
        """Unless it is `tolerant`, it raises ConfigError at the first split that the configuration can't honour.

        A worker's is tolerant, so that one account never stops the others. It warns, and holds what it can't price.
        """
        self._tables = tables
        self._is_tolerant = tolerant
        self._lately = lately
        self._queue = deque[tuple[Entry, int]]()
        self._loads = LoadBook(tables.splits)
        self._unpriced_sent_ms = Counter[int]()
        progress = Progress.stored_in(tables.splits) or Progress(0, config.fingerprint, 0)
        self._reviser = Reviser(tables, progress, holds=tolerant)
        self._unpriced = self._reviser.waiting
        self.offset = self._priced_offset = progress.offset
        self.mark = progress.mark
        self._witnesses, self._phase = progress.witnesses, _Phase.POST
        self._adopt(config, Survey())
        # They differ under another configuration, and after a crash while splits waited.
        if progress.priced_under != config.fingerprint or progress.emitted is None:
            self._priced_offset = 0
            self.review()

    def _adopt(self, config: Config, found: Survey) -> None:
        self._survey = found
        self._config = replace(config, kept_bill_days=found.kept if self._is_tolerant else {})
        self._book = FactorBook(self._config, self._tables.factors)
        self._pricer = Pricer(
            self._config, self._book.accepted, checks_basis=not self._is_tolerant, lately=self._lately
        )

    @property
    def has_work(self) -> bool:
        return bool(self._queue or self._unpriced or self._phase is _Phase.REVIEW)

    @property
    def emitted(self) -> int:
        """How many of its splits have a revision."""
        return self._reviser.emitted

    @property
    def has_entries(self) -> bool:
        return bool(self._queue)

    @property
    def _next_act(self) -> type | None:
        """The kind of the next entry, if it is a close, a reopen or a resend."""
        entry = self._queue[0][0] if self._queue else None
        return type(entry) if isinstance(entry, CloseOrder | ReopenOrder | ResendOrder) else None

    def review(self) -> None:
        """Has the next commits decide every factor and price every split again."""
        self._phase, config = _Phase.REVIEW, replace(self._config, kept_bill_days={})
        self._adopt(config, survey(config, self._tables.windows))

    def post(self, entry: Entry, next_offset: int = 0) -> None:
        self._queue.append((entry, next_offset))

    def next_commit(self, now_ms: int = 0, *, price: bool = True, patient: bool = False) -> Commit:
        """One bounded step of the work.

        A `patient` step leaves the pricing of what it posts to a later one, except around a close or a reopen.
        Without `price` nothing is ever priced, which suits a caller that ends with `statement`.
        """
        commit = Commit()
        if self._phase is _Phase.REVIEW:
            self._review(commit, now_ms)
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
            self._reviser.revise(commit, SPLITS_IN_COMMIT, self._pricer, self._is_closed)
        return self._finished(commit)

    def _review(self, commit: Commit, now_ms: int) -> None:
        commit.decisions += self._book.decide_again()
        commit.warnings += self._survey.warnings
        self._reviser.count_emitted()
        voids = (stored_voids(self._config, self._tables.calls, whose) for whose in sorted(self._survey.voids_in))
        refiled = Commit()
        if batches := [batch for batch in voids if len(batch.rows)]:
            self._post_calls(batches, refiled, now_ms)
        commit.changes["calls"] = refiled.changes["calls"]
        # The new headings go last, since a void that moves into one of those splits keeps the heading that it finds.
        commit.changes["windows"] = refiled.changes["windows"] + self._survey.headings
        commit.windows = refiled.windows | dict(self._survey.headings)

    def _finished(self, commit: Commit) -> Commit:
        reviser = self._reviser
        if not self._unpriced:
            self._phase, self._priced_offset, reviser.is_resending = _Phase.POST, self.offset, False
            commit.sent_ms, self._unpriced_sent_ms = self._unpriced_sent_ms, Counter()
        for name in WITNESSED:
            if name not in self._witnesses and not commit.changes[name]:
                commit.changes[name] = first_record(self._tables, name)
        self._witnesses = self._witnesses | witnesses_of(commit.changes)
        priced_under = "" if self._unpriced or reviser.held or self._survey.warnings else self._config.fingerprint
        progress = Progress(
            self.offset, priced_under, reviser.emitted, reviser.is_resending, self._witnesses, self.mark
        )
        commit.changes["splits"] += [progress.as_change(), *self._loads.take_changes()]
        commit.offset, commit.priced_offset = self.offset, self._priced_offset
        commit.emitted, commit.held = reviser.emitted, len(reviser.held)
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
        """One bounded step in removing the call ids of periods that were closed long ago. None if there are none."""
        if self.has_work:
            return None
        changes: list[Change] = []
        for key, record in self._tables.calls.items(INDEX_PREFIX):
            index, whose = CallIndex.decode(record), account_period_in(key)
            if index.to_remove or not (index.archived or self._keeps_ids(whose, index, now_ms)):
                changes += remove_chunks(whose.encode(), index, SPLITS_IN_COMMIT - len(changes) - 1)
                if len(changes) >= SPLITS_IN_COMMIT:
                    break
        commit = Commit()
        commit.changes["calls"] = changes
        return self._finished(commit) if changes else None

    def _keeps_ids(self, whose: AccountPeriod, index: CallIndex, now_ms: int) -> bool:
        if whose.state not in self._config.states or (closed_ms := self._book.closed_ms(*whose)) is None:
            return True
        # Calls that are filled in under an old close get their full time too.
        return now_ms < max(closed_ms, index.late_ms) + self._config.states[whose.state].archive_after_days * DAY_MS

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
        if batch.set_aside and not batch.undoing:
            commit.outcomes["set_aside"] += batch.set_aside
            if batch.load and admitted:
                self._loads.count(batch.load, Counter(set_aside=batch.set_aside))
        if not batch.undoing and len(batch.rows):
            self._unpriced_sent_ms[batch.sent_ms] += len(batch.rows)
            if admitted is None:
                commit.outcomes["repeat"] += len(batch.rows)
        return [admitted] if admitted and len(admitted.rows) else []

    def _post_order(self, order: Order, commit: Commit) -> Iterator[_Scope]:
        decision: DecisionMessage | None
        act: PeriodOrder | None = None
        if isinstance(order, ResendOrder):
            self._reviser.is_resending = True
            yield _Scope()
            return
        if isinstance(order, CloseOrder):
            decision, act = self._book.file_close(order), order.close
        elif isinstance(order, ReopenOrder):
            decision, act = self._book.file_reopen(order), order.reopen
        else:
            decision = self._loads.file_undo(order)
        if decision and order.answers:
            commit.decisions.append(decision)
        if decision and isinstance(order, CloseOrder):
            commit.decisions += self._book.exceptions_to(order)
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
            records = self._tables.windows.get_many(keys)
            before = [
                cut(record) if record else (self._new_heading(key, batches, commit), b"")
                for key, record in zip(keys, records, strict=True)
            ]
            after = fold([packed for _, packed in before], moves)
            patches = self._tables.windows.get_many([key + PATCH_SUFFIX for key in keys])
            for key, (heading, old), new, slots, last_patch in zip(
                keys, before, after, slots_moved(len(keys), moves), patches, strict=True
            ):
                commit.windows[key] = whole = heading + new
                patch = patch_for(new, slots, last_patch) if old else None
                commit.changes["windows"].append((key + PATCH_SUFFIX, patch) if patch else (key, whole))

    def _new_heading(self, key: bytes, batches: list[CallBatch], commit: Commit) -> bytes:
        split = SplitKey.decode(key)
        placings = (batch.placing for batch in batches if batch.placing and split[:2] in batch.accounts)
        placing = next((each for each in placings if split.end_office in each.office_states), None)
        if placing is None:
            return basis_of(self._config, split.customer, split.state, split.end_office).encode()
        basis = basis_as_metered(self._config, split, placing)
        commit.warnings += self._survey.compare(self._config, split, basis, has_calls=False)
        return basis.encode()

    def _is_closed(self, key: bytes) -> bool:
        return self._book.closed_ms(*SplitKey.decode(key)[:3]) is not None
