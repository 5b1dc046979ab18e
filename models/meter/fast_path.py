"""The fast path: parse_cdr and classify for whole columns.

It rejects nothing. A record that is wrong it marks as odd, and leaves to those two, which word its reject.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..records.cdr import NUMBER_FIELDS, parse_customer, parse_flag, parse_version
from ..records.columns import cdr_columns
from ..records.journal import Account, Rows, column_id_hashes
from ..records.number_hash import column_number_hashes
from ..tariff.area_codes import TOLL_FREE_CODES
from ..tariff.config import Config
from ..values import fields
from ..values.arrays import distinct
from ..values.memo import Numbering
from ..values.periods import Integers
from ..values.texts import Parsed
from ..values.traffic import DIRECTIONS, INTERSTATE, INTRASTATE, ROUTES, TANDEM, TERMINATING, TOLL_FREE, UNKNOWN
from .columns import FOREIGN, NO_AREA, are_no_codes, areas_of, durations_ms, in_zone, starts_of

Mask = NDArray[np.bool_]

# Beside the configured states, which are numbered from 0.
_ELSEWHERE, _NOWHERE = -1, -2

_IS_TOLL_FREE = np.isin(np.arange(NO_AREA + 1), [int(code) for code in TOLL_FREE_CODES])


class Cdrs:
    """Some CDRs' fields, as in a Cdr. `odd` marks the records that aren't sound, whose values mean nothing."""

    def __init__(self, texts: Sequence[bytes]) -> None:
        columns = cdr_columns(texts)
        direction = columns["direction"].parsed(partial(fields.choice, "direction", choices=DIRECTIONS))
        route = columns["route"].parsed(partial(fields.choice, "route", choices=ROUTES, default="direct"))
        version, void = columns["version"].parsed(parse_version), columns["void"].parsed(partial(parse_flag, "void"))
        self.ids, self.switches = columns["id"], columns["switch"]
        self.numbers = {name: columns[name] for name in NUMBER_FIELDS}
        self.customers = columns["customer"].parsed(parse_customer)
        self.offices = columns["end_office"].parsed(partial(fields.key_part, "end_office"))
        self.states = columns["state"].parsed(fields.state_code)
        self.terminating = direction.numbers("terminating".__eq__).astype(np.bool_)
        self.tandem = route.numbers("tandem".__eq__)
        self.version, self.void = version.numbers(int), void.numbers(int)
        self.start_ms, self.is_local = starts_of(columns["start"])
        self.duration_ms = durations_ms(columns["seconds"])

        self.odd: Mask = ~self.ids.filled | (self.start_ms < 0) | (self.duration_ms < 0)
        for parsed in (direction, route, version, void, self.customers, self.offices, self.states):
            if None in parsed.values:
                self.odd |= parsed.refused
        for column in (self.ids, self.switches, *self.numbers.values()):
            if not column.is_blank:
                self.odd |= are_no_codes(column)

    def areas(self, field: str, wanted: Mask) -> Integers:
        if self.numbers[field].is_blank or not wanted.any():
            return np.full(len(wanted), NO_AREA)
        return areas_of(self.numbers[field], wanted, jip=field == "jip")


class PlainReader:
    """Reads for one batch, whose accounts and offices it numbers."""

    def __init__(self, config: Config, accounts: Numbering[Account], offices: Numbering[str]) -> None:
        self._config = config
        self._tariffs = list(config.states.values())
        self._accounts = accounts
        self._offices = offices
        self._states = {state: number for number, state in enumerate(config.states)} | {"": _NOWHERE}
        self._places = np.full(NO_AREA + 1, _NOWHERE)
        self._places[FOREIGN] = _ELSEWHERE
        self._places[list(map(int, config.area_codes))] = list(map(self._state_number, config.area_codes.values()))

    def read(self, texts: Sequence[bytes], rows: Rows) -> Mask:
        """Fills the rows, all but their day and source. Returns which are odd."""
        cdrs = Cdrs(texts)
        state = self._states_of(cdrs)
        called = cdrs.areas("called", ~cdrs.terminating)
        toll_free, far_end = _IS_TOLL_FREE[called], self._far_ends(cdrs, state, called)
        start_ms = self._starts_ms(cdrs, state)
        odd: Mask = cdrs.odd | (state < 0) | (start_ms < 0)

        rows["start_ms"], rows["duration_ms"] = start_ms, cdrs.duration_ms
        rows["version"], rows["void"] = cdrs.version, cdrs.void
        ids, switches = cdrs.ids.with_rows(odd, ""), cdrs.switches.with_rows(odd, "")
        rows["id_hash"] = column_id_hashes(cdrs.terminating, switches, ids)
        rows["numbers"] = column_number_hashes(list(cdrs.numbers.values()))
        rows["office"] = cdrs.offices.numbers(self._offices.__getitem__)
        rows["account"][~odd] = self._account_numbers(cdrs.customers, state, ~odd)
        rows["traffic"] = cdrs.terminating * TERMINATING + toll_free * TOLL_FREE + cdrs.tandem * TANDEM
        placed = np.where(far_end == state, INTRASTATE, INTERSTATE)
        rows["evidence"] = np.where(toll_free | (far_end == _NOWHERE), UNKNOWN, placed)
        return odd

    def _state_number(self, state: str) -> int:
        return self._states.get(state, _ELSEWHERE)

    def _states_of(self, cdrs: Cdrs) -> Integers:
        stated = cdrs.states.numbers(self._state_number)
        of_office = cdrs.offices.numbers(lambda office: self._state_number(self._config.office(office).state))
        state = np.where(stated == _NOWHERE, of_office, stated)
        for field, rest in (("called", cdrs.terminating), ("calling", ~cdrs.terminating)):
            unplaced = rest & (state == _NOWHERE)
            state = np.where(unplaced, self._places[cdrs.areas(field, unplaced)], state)
        return state

    def _far_ends(self, cdrs: Cdrs, state: Integers, called: Integers) -> Integers:
        ported = self._places[cdrs.areas("called_lrn", ~cdrs.terminating)]
        far_end: Integers = np.where(ported == _NOWHERE, self._places[called], ported)
        for evidence in {tariff.rules.evidence for tariff in self._tariffs}:
            # The last entry stands for every state that has no tariff.
            uses = np.array([*(tariff.rules.evidence == evidence for tariff in self._tariffs), False])
            ours = cdrs.terminating & uses[np.maximum(state, -1)]
            for field in evidence:
                unplaced = ours & (far_end == _NOWHERE)
                far_end = np.where(unplaced, self._places[cdrs.areas(field, unplaced)], far_end)
        return far_end

    def _starts_ms(self, cdrs: Cdrs, state: Integers) -> Integers:
        starts_ms = cdrs.start_ms.copy()
        for number, tariff in enumerate(self._tariffs if cdrs.is_local.any() else ()):
            if (local := cdrs.is_local & (state == number)).any():
                starts_ms[local] = in_zone(starts_ms[local], tariff.zone)
        return starts_ms

    def _account_numbers(self, customers: Parsed[str], state: Integers, which: Mask) -> Integers:
        pairs, places = distinct((customers.places * len(self._tariffs) + state)[which])
        accounts = (divmod(pair, len(self._tariffs)) for pair in pairs.tolist())
        numbers = [
            self._accounts[str(customers.values[whose]), self._tariffs[where].state] for whose, where in accounts
        ]
        return np.array(numbers, np.int64)[places]
