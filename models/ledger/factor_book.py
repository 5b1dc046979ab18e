"""The factors table: each customer's reports as they were sent, and the closes."""

from collections.abc import Iterator

import msgspec

from ..rating.decisions import Decision, decide, decision_message
from ..rating.in_force import Accepted, contenders
from ..rating.pricer import stored_tariff
from ..records.decision_messages import CloseDecision, FactorDecision
from ..records.factors import Close, Factor
from ..records.journal import CloseOrder, FactorReport
from ..records.rejects import Reject
from ..tariff.config import Config
from ..values.errors import BadRecord, quoted
from ..values.formats import MARK
from ..values.memo import Memo
from ..values.periods import period_days, period_end_ms
from .closes import close_message, period_ends
from .tables import Change, Table

_FACTOR_PREFIX = b"factor|"


class _StoredFactor(msgspec.Struct, frozen=True):
    """A report, and the decision last published: its first day or its reason, or "" if another partition answers."""

    factor: Factor
    announced: str


_decode_factor = msgspec.msgpack.Decoder(_StoredFactor).decode
_decode_close = msgspec.msgpack.Decoder(list[int]).decode


def _account_prefix(customer: str, state: str) -> bytes:
    return _FACTOR_PREFIX + f"{customer}|{state}|".encode()


def _close_key(close: Close) -> bytes:
    return f"close|{close.period}|{close.customer}|{close.state}".encode()


class FactorBook:
    """Decides factors and closes. What it files is in force once the changes have been taken and committed."""

    def __init__(self, config: Config, table: Table) -> None:
        self._config = config
        self._table = table
        self._filed: dict[bytes, bytes] = {}
        self._in_force = Memo(self._find_in_force, 2_000)
        self._closed_ms = Memo(self._find_close, 10_000)

    def take_changes(self) -> list[Change]:
        changes: list[Change] = list(self._filed.items())
        self._filed = {}
        return changes

    def forget(self) -> None:
        """Drops what was read from the table."""
        self._in_force.clear()
        self._closed_ms.clear()

    def accepted(self, customer: str, state: str, period: str) -> list[Accepted]:
        """The customer's and the company's factors that are in force on some day of the period."""
        bill_day = self._config.bill_day(customer)
        return [*self._in_force[customer, state, period, bill_day], *self._in_force["", state, period, bill_day]]

    def closed_ms(self, customer: str, state: str, period: str) -> int | None:
        """When the first close that covers this customer's period was sent."""
        return self._closed_ms[customer, state, period]

    def file_factor(self, report: FactorReport) -> FactorDecision | Reject | None:
        """The decision, a conflict, or None for a repeat."""
        factor = report.factor
        key = _account_prefix(factor.customer, factor.state) + factor.id.encode()
        if (stored := self._get(key)) is None:
            return self._announce(key, factor, report.answers)
        first = _decode_factor(stored[1:]).factor
        if first == factor:
            return None
        was, now = first.as_json(), factor.as_json()
        differing = ", ".join(name for name in was | now if was.get(name) != now.get(name))
        message = (
            f"id is {quoted(factor.id)}, which an earlier report has, with another {differing}; "
            "the first stands, so send this one with a new id."
        )
        return Reject(
            "factor", BadRecord("conflict", "a factor's id is taken", message), report.source, report.original
        )

    def decide_again(self) -> Iterator[FactorDecision]:
        """The decisions that today's rules make differently from those that were published."""
        for key, record in self._table.items(_FACTOR_PREFIX):
            stored = _decode_factor(record[1:])
            factor = stored.factor
            # A state that has factors but no calls may have left the configuration.
            if stored.announced and factor.state in self._config.states and stored.announced != self._outcome(factor):
                yield self._announce(key, factor, answers=True) | {"decided_again": True}

    def file_close(self, order: CloseOrder) -> CloseDecision | None:
        """The decision, or None for a repeat: a close that reaches no customer that its forerunners didn't."""
        key = _close_key(order.close)
        sent = _decode_close(stored[1:]) if (stored := self._get(key)) else []
        ends = period_ends(order.close, self._config)
        if sent and not any(max(sent) < end_ms <= order.sent_ms for end_ms in ends.values()):
            return None
        self._filed[key] = MARK + msgspec.msgpack.encode([*sent, order.sent_ms])
        return close_message(order.close, ends, order.sent_ms, self._config)

    def _get(self, key: bytes) -> bytes | None:
        return self._filed.get(key) or self._table.get_many([key])[0]

    def _decide(self, factor: Factor) -> Decision:
        """The tariff's decision on a factor. A company's factor has no customer, and so bill day 1."""
        return decide(factor, stored_tariff(self._config, factor.state).rules, self._config.bill_day(factor.customer))

    def _outcome(self, factor: Factor) -> str:
        decision = self._decide(factor)
        return str(decision.effective) if isinstance(decision, Accepted) else decision.reason

    def _announce(self, key: bytes, factor: Factor, answers: bool) -> FactorDecision:
        decision = self._decide(factor)
        self._filed[key] = MARK + msgspec.msgpack.encode(
            _StoredFactor(factor, self._outcome(factor) if answers else "")
        )
        return decision_message(decision, self._config.states[factor.state].rules)

    def _find_in_force(self, key: tuple[str, str, str, int]) -> list[Accepted]:
        customer, state, period, bill_day = key
        rules = stored_tariff(self._config, state).rules
        stored = self._table.items(_account_prefix(customer, state))
        decisions = (decide(_decode_factor(record[1:]).factor, rules, bill_day) for _, record in stored)
        return contenders((each for each in decisions if isinstance(each, Accepted)), *period_days(period, bill_day))

    def _find_close(self, volume: tuple[str, str, str]) -> int | None:
        customer, state, period = volume
        end_ms = period_end_ms(period, self._config.bill_day(customer), stored_tariff(self._config, state).zone)
        keys = [_close_key(Close(period, whose, where)) for whose in ("", customer) for where in ("", state)]
        sent = [ms for record in self._table.get_many(keys) if record for ms in _decode_close(record[1:])]
        return min((ms for ms in sent if ms >= end_ms), default=None)
