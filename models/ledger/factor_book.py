"""The factors table: the event that stands for each report, as it was sent, and the closes."""

from collections.abc import Iterator
from datetime import date

import msgspec

from ..rating.announcements import decision_message
from ..rating.basis import stored_tariff
from ..rating.decisions import Decision, Refused, decide
from ..rating.in_force import Accepted, contenders
from ..records.decision_messages import CloseDecision, FactorDecision, ReopenDecision
from ..records.factors import Factor, replaces
from ..records.journal import Account, CloseOrder, FactorReport, ReopenOrder
from ..records.rejects import Reject
from ..tariff.config import Config
from ..values.errors import BadRecord, quoted
from ..values.formats import MARK
from ..values.memo import Memo
from ..values.periods import period_days
from .closes import CloseBook
from .tables import Change, Table

FACTOR_PREFIX = b"factor|"
# Matches no decision, so that the next review publishes one.
UNANNOUNCED = "undecided"


class StoredFactor(msgspec.Struct, frozen=True):
    """A report, and the decision last published: its first day or its reason, or "" if another partition answers."""

    factor: Factor
    announced: str

    def encode(self) -> bytes:
        return MARK + msgspec.msgpack.encode(self)

    @staticmethod
    def decode(record: bytes) -> "StoredFactor":
        return _decode_factor(record[1:])


_decode_factor = msgspec.msgpack.Decoder(StoredFactor).decode


def _account_prefix(customer: str, state: str) -> bytes:
    return FACTOR_PREFIX + f"{customer}|{state}|".encode()


def _key_of(factor: Factor) -> bytes:
    return _account_prefix(factor.customer, factor.state) + factor.id.encode()


def stored_factors(table: Table, prefix: bytes = FACTOR_PREFIX) -> Iterator[Factor]:
    """The event that stands for each report, voids too."""
    return (StoredFactor.decode(record).factor for _, record in table.items(prefix))


class FactorBook:
    """Decides factors and closes. What it files is in force once the changes have been taken and committed."""

    def __init__(self, config: Config, table: Table) -> None:
        self._config = config
        self._table = table
        self._filed: dict[bytes, bytes] = {}
        self._closes = CloseBook(config, table, self._filed)
        self._bill_days = set(config.bill_days.values())
        # By id, for each account that has filed since the last commit.
        self._accepted_of: dict[Account, dict[str, Accepted]] = {}
        self._in_force = Memo(self._find_in_force, 2_000)

    def take_changes(self) -> list[Change]:
        changes: list[Change] = list(self._filed.items())
        self._filed.clear()
        self._accepted_of.clear()
        return changes

    def forget(self) -> None:
        """Drops the factors that were read from the table."""
        self._in_force.clear()

    def accepted(self, customer: str, state: str, period: str) -> list[Accepted]:
        """The customer's and the company's factors that are in force on some day of the period."""
        bill_day = self._config.bill_day(customer, state)
        return [*self._in_force[customer, state, period, bill_day], *self._in_force["", state, period, bill_day]]

    def closed_ms(self, customer: str, state: str, period: str) -> int | None:
        return self._closes.closed_ms(customer, state, period)

    def file_close(self, order: CloseOrder) -> CloseDecision | None:
        return self._closes.file_close(order)

    def exceptions_to(self, order: CloseOrder) -> Iterator[CloseDecision]:
        return self._closes.exceptions_to(order)

    def file_reopen(self, order: ReopenOrder) -> ReopenDecision | None:
        return self._closes.file_reopen(order)

    def file_factor(self, report: FactorReport) -> FactorDecision | Reject | None:
        """The decision, a conflict, or None for an event that changes nothing."""
        factor, key = report.factor, _key_of(report.factor)
        record = self._filed.get(key) or self._table.get_many([key])[0]
        standing = StoredFactor.decode(record).factor if record else None
        if replaces(factor, standing) and factor.state not in self._config.states:
            # A meter with a newer configuration let it in. It is decided once this ledger has that one too.
            self._filed[key] = StoredFactor(factor, UNANNOUNCED * report.answers).encode()
            return None
        if replaces(factor, standing):
            return self._announce(factor, report.answers, report.sent_on)
        if standing and standing.version == factor.version and not standing.void and standing.differences(factor):
            return Reject("factor", _conflict(factor, standing), report.source, report.original, report.label)
        return None

    def decide_again(self) -> Iterator[FactorDecision]:
        """The decisions that today's rules make differently from those that were published."""
        for _, record in self._table.items(FACTOR_PREFIX):
            stored = StoredFactor.decode(record)
            factor = stored.factor
            # A state that has factors but no calls may have left the configuration.
            if not stored.announced or factor.state not in self._config.states:
                continue
            if stored.announced != _outcome(self._decide(factor)):
                yield self._announce(factor, answers=True) | {"decided_again": True}

    def _decide(self, factor: Factor) -> Decision:
        """The tariff's decision on a factor. A company's has no customer, and so bill day 1."""
        rules = stored_tariff(self._config, factor.state).rules
        return decide(factor, rules, self._config.bill_day(factor.customer, factor.state))

    def _announce(self, factor: Factor, answers: bool, sent_on: date | None = None) -> FactorDecision:
        decision, account = self._decide(factor), (factor.customer, factor.state)
        if account not in self._accepted_of:
            found = self._stored_accepted(*account, self._config.bill_day(*account))
            self._accepted_of[account] = {each.factor.id: each for each in found}
        others, rules = self._accepted_of[account], self._config.states[factor.state].rules
        replaced = others.pop(factor.id, None)
        message = decision_message(
            decision, rules, list(others.values()), replaced=replaced, sent_on=sent_on, bill_days=self._bill_days
        )
        if isinstance(decision, Accepted):
            others[factor.id] = decision
        stored = StoredFactor(factor, _outcome(decision) if answers else "")
        self._filed[_key_of(factor)] = stored.encode()
        return message

    def _stored_accepted(self, customer: str, state: str, bill_day: int) -> Iterator[Accepted]:
        rules = stored_tariff(self._config, state).rules
        stored = stored_factors(self._table, _account_prefix(customer, state))
        return (decision for factor in stored if isinstance(decision := decide(factor, rules, bill_day), Accepted))

    def _find_in_force(self, key: tuple[str, str, str, int]) -> list[Accepted]:
        customer, state, period, bill_day = key
        return contenders(self._stored_accepted(customer, state, bill_day), *period_days(period, bill_day))


def _outcome(decision: Decision) -> str:
    if isinstance(decision, Accepted):
        return str(decision.effective)
    return decision.reason if isinstance(decision, Refused) else "withdrawn"


def _conflict(factor: Factor, standing: Factor) -> BadRecord:
    differing = ", ".join(standing.differences(factor))
    return BadRecord(
        "conflict",
        "a factor's id is taken",
        f"id is {quoted(factor.id)}, which an earlier report has, with another {differing}; the first stands. "
        f"To amend it, send this one with version {standing.version + 1}, or use tollsplit factor amend. "
        "If it is another report, give it a new id.",
    )
