"""The fast path: parse_cdr and classify for whole columns.

It rejects nothing. A record that is wrong it marks as odd, and leaves to those two, which word its reject.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..records.journal import Account, Rows, column_id_hashes
from ..records.number_hash import column_number_hashes
from ..tariff.area_codes import TOLL_FREE_CODES
from ..tariff.config import Config
from ..values.arrays import distinct
from ..values.memo import Numbering
from ..values.periods import Integers
from ..values.texts import Mask, Parsed
from ..values.traffic import INTERSTATE, INTRASTATE, TANDEM, TERMINATING, TOLL_FREE, UNKNOWN
from .attribution import Attributed, Attribution
from .cdrs import Cdrs
from .columns import FOREIGN, NO_AREA, areas_of, in_zone

# Beside the configured states, which are numbered from 0.
_ELSEWHERE, _NOWHERE = -1, -2

_IS_TOLL_FREE = np.isin(np.arange(NO_AREA + 1), [int(code) for code in TOLL_FREE_CODES])


class Lookups(NamedTuple):
    """A configuration in the forms that columns are looked up in. `places` is by area code."""

    attribution: Attribution
    states: dict[str, int]
    places: Integers

    @classmethod
    def of(cls, config: Config) -> "Lookups":
        states = {state: number for number, state in enumerate(config.states)} | {"": _NOWHERE}
        places = np.full(NO_AREA + 1, _NOWHERE)
        places[FOREIGN] = _ELSEWHERE
        for area, place in config.area_codes.items():
            places[int(area)] = states.get(place, _ELSEWHERE)
        return cls(Attribution(config), states, places)


class PlainReader:
    """Reads for one batch, whose accounts and offices it numbers. `set_aside` has a mask for each reading."""

    def __init__(
        self, config: Config, accounts: Numbering[Account], offices: Numbering[str], lookups: Lookups | None = None
    ) -> None:
        self.set_aside: list[Mask] = []
        self._config = config
        self._tariffs = list(config.states.values())
        self._accounts = accounts
        self._offices = offices
        self._attribution, self._states, self._places = lookups or Lookups.of(config)

    def read(self, texts: Sequence[bytes], rows: Rows) -> Mask:
        """Fills the rows, all but their day and source. Returns which are odd."""
        cdrs = Cdrs(texts)
        whose = self._attribution.of(cdrs)
        state = self._states_of(cdrs, whose)
        called = self._areas(cdrs, "called", ~whose.terminating)
        toll_free, far_end = _IS_TOLL_FREE[called], self._far_ends(cdrs, whose.terminating, state, called)
        start_ms = self._starts_ms(cdrs, state)
        is_too_long = cdrs.duration_ms > 1000 * self._config.max_call_seconds
        unbilled = whose.odd | whose.set_aside | (state < 0) | (start_ms < 0) | is_too_long
        self.set_aside.append(whose.set_aside)

        rows["start_ms"], rows["duration_ms"] = start_ms, cdrs.duration_ms
        rows["version"], rows["void"] = cdrs.version, cdrs.void
        ids, switches = cdrs.ids.with_rows(cdrs.odd, ""), cdrs.switches.with_rows(cdrs.odd, "")
        rows["id_hash"] = column_id_hashes(whose.terminating, switches, ids)
        rows["numbers"] = column_number_hashes(list(cdrs.numbers.values()))
        rows["office"][~unbilled] = self._office_numbers(whose.offices, ~unbilled)
        rows["account"][~unbilled] = self._account_numbers(whose.customers, state, ~unbilled)
        rows["traffic"] = whose.terminating * TERMINATING + toll_free * TOLL_FREE + whose.tandem * TANDEM
        placed = np.where(far_end == state, INTRASTATE, INTERSTATE)
        rows["evidence"] = np.where(toll_free | (far_end == _NOWHERE), UNKNOWN, placed)
        odd: Mask = unbilled & ~whose.set_aside
        return odd

    def _areas(self, cdrs: Cdrs, field: str, wanted: Mask) -> Integers:
        if (numbers := cdrs.number(field)).is_blank or not wanted.any():
            return np.full(len(wanted), NO_AREA)
        return areas_of(numbers, wanted, jip=field == "jip", prefixes=self._config.strip_prefixes)

    def _state_number(self, state: str) -> int:
        return self._states.get(state, _ELSEWHERE)

    def _states_of(self, cdrs: Cdrs, whose: Attributed) -> Integers:
        stated = cdrs.states.numbers(self._state_number)
        of_office = whose.offices.numbers(lambda office: self._state_number(self._config.office(office).state))
        state = np.where(stated == _NOWHERE, of_office, stated)
        for field, rest in (("called", whose.terminating), ("calling", ~whose.terminating)):
            unplaced = rest & (state == _NOWHERE)
            state = np.where(unplaced, self._places[self._areas(cdrs, field, unplaced)], state)
        return state

    def _far_ends(self, cdrs: Cdrs, terminating: Mask, state: Integers, called: Integers) -> Integers:
        ported = self._places[self._areas(cdrs, "called_lrn", ~terminating)]
        far_end: Integers = np.where(ported == _NOWHERE, self._places[called], ported)
        for evidence in {tariff.rules.evidence for tariff in self._tariffs}:
            # The last entry stands for every state that has no tariff.
            uses = np.array([*(tariff.rules.evidence == evidence for tariff in self._tariffs), False])
            ours = terminating & uses[np.maximum(state, -1)]
            for field in evidence:
                unplaced = ours & (far_end == _NOWHERE)
                far_end = np.where(unplaced, self._places[self._areas(cdrs, field, unplaced)], far_end)
        return far_end

    def _starts_ms(self, cdrs: Cdrs, state: Integers) -> Integers:
        starts_ms = cdrs.start_ms.copy()
        for number, tariff in enumerate(self._tariffs if cdrs.is_local.any() else ()):
            if (local := cdrs.is_local & (state == number)).any():
                starts_ms[local] = in_zone(starts_ms[local], tariff.zone)
        return starts_ms

    def _office_numbers(self, offices: Parsed[str], which: Mask) -> Integers:
        used, places = distinct(offices.places[which])
        return np.array([self._offices[str(offices.values[at])] for at in used.tolist()], np.int64)[places]

    def _account_numbers(self, customers: Parsed[str], state: Integers, which: Mask) -> Integers:
        pairs, places = distinct((customers.places * len(self._tariffs) + state)[which])
        accounts = (divmod(pair, len(self._tariffs)) for pair in pairs.tolist())
        numbers = [
            self._accounts[str(customers.values[whose]), self._tariffs[where].state] for whose, where in accounts
        ]
        return np.array(numbers, np.int64)[places]
