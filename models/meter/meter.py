"""The meter: it reads records, rejects what can't be rated, and hands the rest on. It keeps no state."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC
from typing import NamedTuple

import numpy as np

from ..records.cdr import Call, classify, parse_cdr
from ..records.factors import Factor, parse_event, received_ahead
from ..records.journal import (
    ROW,
    Account,
    CallBatch,
    CloseOrder,
    FactorReport,
    Order,
    Placing,
    Postmark,
    ReopenOrder,
    ResendOrder,
    Rows,
    UndoOrder,
    id_hashes,
    select,
)
from ..records.messages import Records
from ..records.number_hash import number_hash
from ..records.orders import AnyOrder, Reopen, Resend, Undo
from ..records.rejects import FILE, Reject
from ..tariff.config import Config
from ..tariff.trunks import SetAside
from ..values import limits
from ..values.arrays import distinct
from ..values.errors import BadRecord, invalid
from ..values.instants import ahead_of_clock, from_ms
from ..values.memo import Memo, Numbering
from ..values.periods import Integers, day_number, day_of, local_days
from ..values.texts import Mask
from ..values.traffic import EVIDENCE, TRAFFIC
from .envelopes import opened
from .fast_path import Lookups, PlainReader

# About a fetch. Each call of numpy's costs the same for few rows, and hands the interpreter to another thread.
_STRIDE = 24_000


class RowPacker:
    """Packs one slice of records. A row's `position` is its index in `records`; its day and source are left blank."""

    def __init__(self, config: Config, records: Records, lookups: Lookups | None = None) -> None:
        self.accounts = Numbering[Account]()
        self.offices = Numbering[str]()
        self.faults: dict[int, BadRecord] = {}
        self.records = records
        self.set_aside = 0
        self._config = config
        self._lookups = lookups

    def pack(self, *, fast: bool = True) -> Rows:
        """The rows, in the records' order. Tests hold the fast path to what the tolerant one gives alone."""
        rows, odd, dropped = self._read_columns(self.records.texts, fast)
        odd[list(self.records.faults)] = True
        # An envelope is no sound record, so sound ones are spared the search for it.
        self.records, came_from = opened(self.records, np.flatnonzero(odd).tolist())
        if came_from is not None:
            rows, odd, dropped = select(rows, came_from), odd[came_from], dropped[came_from]
            again = [at for at in np.flatnonzero(odd).tolist() if at not in self.records.faults]
            rows[again], odd[again], dropped[again] = self._read_columns([self.records.texts[at] for at in again], fast)
        dropped &= ~odd
        for index in np.flatnonzero(odd).tolist():
            try:
                rows[index] = self._row(classify(parse_cdr(self.records.fields(index)), self._config))
            except BadRecord as fault:
                dropped[index] = True
                if not isinstance(fault, SetAside):
                    # A copy, without the traceback that would keep this frame alive.
                    self.faults[index] = BadRecord(*fault.args)
        rows["position"] = np.arange(len(rows))
        self.set_aside = int(np.count_nonzero(dropped)) - len(self.faults)
        return select(rows, ~dropped) if dropped.any() else rows

    def _read_columns(self, texts: Sequence[bytes], fast: bool) -> tuple[Rows, Mask, Mask]:
        """The rows, which of them are odd, and which are set aside."""
        rows, odd = np.zeros(len(texts), ROW), np.ones(len(texts), np.bool_)
        if not (fast and len(texts)):
            return rows, odd, ~odd
        plain = PlainReader(self._config, self.accounts, self.offices, self._lookups)
        for at in range(0, len(texts), _STRIDE):
            odd[at : at + _STRIDE] = plain.read(texts[at : at + _STRIDE], rows[at : at + _STRIDE])
        return rows, odd, np.concatenate(plain.set_aside)

    def _row(self, call: Call) -> tuple[object, ...]:
        cdr = call.cdr
        row = {
            "start_ms": call.start_ms,
            "id_hash": id_hashes([cdr.direction == "terminating"], [cdr.switch], [cdr.id])[0],
            "duration_ms": cdr.duration_ms,
            "account": self.accounts[cdr.customer, call.tariff.state],
            "office": self.offices[cdr.end_office],
            "version": cdr.version,
            "void": cdr.void,
            "traffic": TRAFFIC.index(call.traffic),
            "evidence": EVIDENCE.index(call.evidence),
            "numbers": number_hash(cdr.numbers.values()),
        }
        return tuple(row.get(column, 0) for column in ROW.names or ())


class Metered(NamedTuple):
    calls: CallBatch
    rejects: list[Reject]


class Meter:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._lookups = Lookups.of(config)
        self._states = list(config.states)
        self._zones = {state: tariff.zone.key for state, tariff in config.states.items()}
        changes = [day for tariff in config.states.values() for rate in tariff.rates for day in rate.days_of_change]
        changes += [day for office in config.end_offices.values() for day, _ in office.changes]
        self._rate_changes = np.array(sorted({0, *map(day_number, changes)}))
        self._is_priced = Memo[tuple[Account, str, int, int], bool](
            lambda key: config.rate_fault(key[0][1], key[1], TRAFFIC[key[2]], day_of(key[3]), key[0][0]) is None
        )

    def read_cdrs(self, records: Records, now_ms: int, sent_ms: int = 0) -> Metered:
        packer = RowPacker(self._config, records, self._lookups)
        rows, records = packer.pack(), packer.records
        accounts, offices = list(packer.accounts), list(packer.offices)
        placing = Placing(self._zones, {office: self._config.office(office).state for office in offices})
        calls = CallBatch(records.origin, sent_ms, accounts, offices, rows, records.load, records.labels, "", placing)
        faults = packer.faults
        if len(rows):
            indexes = rows["position"].astype(np.int64)
            states = np.array([self._states.index(state) for _, state in calls.accounts])[rows["account"]]
            self._date(rows, states)
            sources = select(records.sources, indexes)
            for column in ("partition", "offset", "position"):
                rows[column] = sources[column]
            refused = dict(self._unpriced(calls))
            for at in np.flatnonzero(rows["start_ms"] > now_ms + limits.AHEAD_OF_CLOCK_MS).tolist():
                refused[at] = ahead_of_clock(records.fields(int(indexes[at]))["start"])
            if refused:
                faults.update((int(indexes[at]), fault) for at, fault in refused.items())
                calls = calls.subset(np.delete(rows, list(refused)))
        rejects = [records.reject("cdr", at, faults[at]) for at in sorted(faults)]
        return Metered(replace(calls, set_aside=packer.set_aside), rejects)

    def read_factor(self, records: Records, index: int, sent_ms: int) -> FactorReport | Order | Reject:
        """One event of the factors topic. It is judged by when it was sent, if known, however long it waited."""
        try:
            return self._entry_for(parse_event(records.fields(index)), records, index, sent_ms)
        except BadRecord as fault:
            return records.reject("factor", index, fault)

    def _entry_for(self, event: Factor | AnyOrder, records: Records, index: int, sent_ms: int) -> FactorReport | Order:
        source = records.source(index)
        if isinstance(event, Undo):
            if source.partition == FILE:
                raise invalid("undo", event.load, "only a worker can undo a load; use tollsplit loads undo")
            return UndoOrder(event)
        if isinstance(event, Resend):
            return ResendOrder()
        zone = self._config.tariff(event.state).zone if event.state else UTC
        if isinstance(event, Factor):
            today = from_ms(sent_ms).astimezone(zone).date() if sent_ms > 0 else None
            if today and (fault := received_ahead(event, today)):
                raise fault
            return FactorReport(
                event, source, records.original(index) or b"", sent_on=today, label=records.label(index)
            )
        postmark = None if source.partition == FILE else Postmark(source.offset, source.position, sent_ms)
        if isinstance(event, Reopen):
            return ReopenOrder(event, postmark=postmark)
        return CloseOrder(event, sent_ms, postmark=postmark)

    def _date(self, rows: Rows, states: Integers) -> None:
        for state in np.flatnonzero(np.bincount(states)).tolist():
            inside = states == state
            zone = self._config.states[self._states[state]].zone
            rows["day"][inside] = local_days(rows["start_ms"][inside], zone)

    def _unpriced(self, calls: CallBatch) -> Iterator[tuple[int, BadRecord]]:
        """The rows that no rate covers. Like rows are looked at once for each span between rate changes."""
        rows, config, numbers = calls.rows, self._config, Numbering[Account]()
        # A state's customers are alike, unless they have rates of their own.
        peers = [
            numbers[code * (code in config.states[state].named_customers), state] for code, state in calls.accounts
        ]
        spans = np.searchsorted(self._rate_changes, rows["day"], side="right") - 1
        shape = (len(numbers), len(calls.offices), len(TRAFFIC), len(self._rate_changes))
        likes = np.ravel_multi_index((np.array(peers)[rows["account"]], rows["office"], rows["traffic"], spans), shape)
        kinds, kind_of = distinct(likes)
        accounts, changes = list(numbers), self._rate_changes.tolist()
        unpriced = [
            not self._is_priced[accounts[peer], calls.offices[office], traffic, changes[span]]
            for peer, office, traffic, span in zip(*(c.tolist() for c in np.unravel_index(kinds, shape)), strict=True)
        ]
        if not any(unpriced):
            return
        for at in np.flatnonzero(np.array(unpriced)[kind_of] & (rows["void"] == 0)).tolist():
            row = rows[at]
            (customer, state), office = calls.accounts[row["account"]], calls.offices[row["office"]]
            if fault := config.rate_fault(state, office, TRAFFIC[row["traffic"]], day_of(int(row["day"])), customer):
                yield at, fault
