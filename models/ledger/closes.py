"""Which periods are closed. For each customer, state and period, the last close or reopen that covers it stands."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta
from itertools import product
from typing import NamedTuple, cast
from zoneinfo import ZoneInfo

import msgspec

from ..records.decision_messages import CloseDecision, PassedOver, ReopenDecision
from ..records.journal import CloseOrder, Postmark, ReopenOrder
from ..records.orders import Close, PeriodOrder
from ..tariff.config import Config
from ..values.formats import MARK
from ..values.memo import Memo
from ..values.periods import period_days, period_end_ms
from .tables import Table

_ACTS_PREFIX, LAST_KEY = "acts|", b"last order"
# Before periods could be reopened, closes were stored as their times alone.
_TIMES_PREFIX = "close|"

# A customer and a state, either of which may be "" for all.
_Narrowing = tuple[str, str]


class _Act(NamedTuple):
    """A close with its time, or a reopen with None. Acts are numbered as they come."""

    number: int
    closed_ms: int | None


class LastOrder(msgspec.Struct, frozen=True):
    """The last act's number, and how far the factors topic has been read. The postmark has the latest time of any."""

    number: int = 0
    postmark: Postmark | None = None

    def encode(self) -> bytes:
        return MARK + msgspec.msgpack.encode(self)

    @staticmethod
    def decode(record: bytes | None) -> "LastOrder":
        return msgspec.msgpack.decode(record[1:], type=LastOrder) if record else LastOrder()


_decode_acts = msgspec.msgpack.Decoder(list[_Act]).decode
_decode_times = msgspec.msgpack.Decoder(list[int]).decode


class CloseBook:
    """The closes and reopens in the factors table. It adds what must be written to `filed`."""

    def __init__(self, config: Config, table: Table, filed: dict[bytes, bytes]) -> None:
        self._config = config
        self._table = table
        self._filed = filed
        self._periods: dict[str, dict[_Narrowing, list[_Act]]] = {}
        self._closed_ms = Memo(self._find_close, 10_000)
        record = table.get_many([LAST_KEY])[0]
        self._last = LastOrder.decode(record)

    def closed_ms(self, customer: str, state: str, period: str) -> int | None:
        """When the close was sent that has held this customer's period closed since. None while it is open."""
        return self._closed_ms[customer, state, period]

    def file_close(self, order: CloseOrder) -> CloseDecision | None:
        """The decision, or None for a repeat: one that closes nothing that the same close, sent earlier, didn't."""
        close, ends = order.close, period_ends(order.close, self._config)
        if self._was_read(order.postmark):
            return None
        earlier = [act.closed_ms for act in self._own_acts(close) if act.closed_ms is not None]
        reached = [
            (customer, state)
            for customer, state in self._accounts_within(close)
            if self._end_ms(customer, state, close.period) <= order.sent_ms
        ]
        is_all_closed = all(self.closed_ms(*account, close.period) is not None for account in reached)
        # A close that is refused is refused each time, or its sender would take the silence for success.
        if earlier and is_all_closed and (reached or order.postmark is None):
            return None
        self._add(close, order.sent_ms)
        return close_message(close, ends, order.sent_ms, self._config)

    def exceptions_to(self, order: CloseOrder) -> Iterator[CloseDecision]:
        """A decision for each account that fares otherwise than the close's own says, since it keeps its bill day."""
        close, ends = order.close, period_ends(order.close, self._config)
        for (customer, state), bill_day in sorted(self._config.kept_bill_days.items()):
            if (close.customer or customer, close.state or state) == (customer, state):
                own_ends = {(state, bill_day): (end_ms := self._end_ms(customer, state, close.period))}
                if (end_ms <= order.sent_ms) != (ends[state, self._config.bill_day(customer)] <= order.sent_ms):
                    own = msgspec.structs.replace(close, customer=customer, state=state)
                    decision = close_message(own, own_ends, order.sent_ms, self._config)
                    decision["message"] += f" That account keeps bill day {bill_day}, whatever another decision says."
                    yield decision

    def file_reopen(self, order: ReopenOrder) -> ReopenDecision | None:
        """The decision, or None for a repeat."""
        reopen = order.reopen
        if self._was_read(order.postmark):
            return None
        decision = cast(ReopenDecision, reopen.as_json())
        what = f"Period {reopen.period}"
        if any(self.closed_ms(*account, reopen.period) is not None for account in self._accounts_within(reopen)):
            self._add(reopen, None)
            decision["status"], decision["message"] = "accepted", f"{what} is reopened for {_whose(reopen)}."
        elif (own := self._own_acts(reopen)) and own[-1].closed_ms is None:
            return None
        else:
            decision["status"], decision["reason"] = "refused", "not_closed"
            decision["message"] = f"{what} can't be reopened for {_whose(reopen)}, since it is not closed there."
        return decision

    def _was_read(self, postmark: Postmark | None) -> bool:
        """Whether the order has been here before. If not, it is noted."""
        if postmark is None:
            return False
        if last := self._last.postmark:
            # A factors topic that was made anew has lower offsets, but later times.
            if postmark[:2] <= last[:2] and postmark.timestamp_ms <= last.timestamp_ms:
                return True
            postmark = postmark._replace(timestamp_ms=max(postmark.timestamp_ms, last.timestamp_ms))
        self._set_last(LastOrder(self._last.number, postmark))
        return False

    def _set_last(self, last: LastOrder) -> None:
        self._last, self._filed[LAST_KEY] = last, last.encode()

    def _add(self, order: PeriodOrder, closed_ms: int | None) -> None:
        self._set_last(LastOrder(self._last.number + 1, self._last.postmark))
        acts = self._acts(order.period).setdefault((order.customer, order.state), [])
        acts.append(_Act(self._last.number, closed_ms))
        key = f"{_ACTS_PREFIX}{order.period}|{order.customer}|{order.state}".encode()
        self._filed[key] = MARK + msgspec.msgpack.encode([act for act in acts if act.number])
        self._closed_ms.clear()

    def _own_acts(self, order: PeriodOrder) -> list[_Act]:
        return self._acts(order.period).get((order.customer, order.state), [])

    def _acts(self, period: str) -> dict[_Narrowing, list[_Act]]:
        if period not in self._periods:
            acts: dict[_Narrowing, list[_Act]] = defaultdict(list)
            for narrowing, record in self._stored(_TIMES_PREFIX, period):
                acts[narrowing] += [_Act(0, sent_ms) for sent_ms in _decode_times(record)]
            for narrowing, record in self._stored(_ACTS_PREFIX, period):
                acts[narrowing] += _decode_acts(record)
            self._periods[period] = dict(acts)
        return self._periods[period]

    def _stored(self, prefix: str, period: str) -> Iterator[tuple[_Narrowing, bytes]]:
        for key, record in self._table.items(start := f"{prefix}{period}|".encode()):
            customer, _, state = key.removeprefix(start).decode().partition("|")
            yield (customer, state), record[1:]

    def _accounts_within(self, order: PeriodOrder) -> Iterator[tuple[str, str]]:
        """An account for each case that the order covers. The customer "" stands for all that nothing names."""
        accounts = (*self._config.kept_bill_days, *self._acts(order.period))
        named = {"", *self._config.bill_days, *(customer for customer, _ in accounts)}
        return product([order.customer] if order.customer else named, _states_of(order, self._config))

    def _end_ms(self, customer: str, state: str, period: str) -> int:
        return period_end_ms(period, self._config.bill_day(customer, state), _zone_of(self._config, state))

    def _find_close(self, account_period: tuple[str, str, str]) -> int | None:
        customer, state, period = account_period
        end_ms = self._end_ms(customer, state, period)
        stored = self._acts(period)
        acts = [act for narrowing in {*product(("", customer), ("", state))} for act in stored.get(narrowing, ())]
        reopened = max((act.number for act in acts if act.closed_ms is None), default=-1)
        closes = (act.closed_ms for act in acts if act.closed_ms is not None and act.number > reopened)
        return min((sent_ms for sent_ms in closes if sent_ms >= end_ms), default=None)


def _zone_of(config: Config, state: str) -> ZoneInfo:
    """Where only another worker's configuration has the state, the zone in which a day ends last."""
    return config.states[state].zone if state in config.states else ZoneInfo("Etc/GMT+12")


def _states_of(order: PeriodOrder, config: Config) -> list[str]:
    return [order.state] if order.state else sorted(config.states)


def _whose(order: PeriodOrder) -> str:
    return f"{f'customer {order.customer}' if order.customer else 'every customer'} in {order.state or 'every state'}"


def period_ends(close: Close, config: Config) -> dict[tuple[str, int], int]:
    """When the period ends, for each state and bill day that the close names."""
    bill_days = {config.bill_day(close.customer)} if close.customer else {1, *config.bill_days.values()}
    return {
        (state, bill_day): period_end_ms(close.period, bill_day, _zone_of(config, state))
        for state in _states_of(close, config)
        for bill_day in sorted(bill_days)
    }


def close_message(close: Close, ends: dict[tuple[str, int], int], sent_ms: int, config: Config) -> CloseDecision:
    passed_over = [
        PassedOver(state=state, bill_day=bill_day, ends=str(period_days(close.period, bill_day)[1]))
        for (state, bill_day), end_ms in ends.items()
        if sent_ms < end_ms
    ]
    message, scope = cast(CloseDecision, close.as_json()), _whose(close)
    message["status"], message["passed_over"] = "accepted", passed_over
    if len(passed_over) == len(ends):
        message["status"], message["reason"] = "refused", "not_ended"
        text = f"Period {close.period} is not closed for {scope}."
    else:
        text = f"Period {close.period} is closed for {scope}{' whose period had ended' * bool(passed_over)}."
    for bill_day in sorted({bill_day for (_, bill_day), end_ms in ends.items() if sent_ms < end_ms}):
        states = ", ".join(each["state"] for each in passed_over if each["bill_day"] == bill_day)
        named = [close.customer] if close.customer else sorted(c for c, d in config.bill_days.items() if d == bill_day)
        who = f"customers with bill day {bill_day}"
        if named and (close.customer or bill_day != 1):
            who += f" ({', '.join(named[:20])}{', …' * (len(named) > 20)})"
        again = period_days(close.period, bill_day)[1] + timedelta(1)
        text += f" The close passed over {who} in {states}, whose period had not ended; send it again from {again}."
    message["message"] = text
    return message
