"""cdr.attributed for whole columns. The tables are asked once for each distinct set of trunk groups and codes."""

from typing import Any, NamedTuple

import numpy as np

from ..records.cdr import TRUNK_FIELDS
from ..tariff.config import Config
from ..tariff.trunks import SetAside, Stated, Whose
from ..values.arrays import distinct
from ..values.errors import BadRecord
from ..values.instants import FIRST_MS, LAST_MS
from ..values.memo import Memo, Numbering
from ..values.periods import DAY_MS, Integers, day_number, local_days
from ..values.texts import Mask, Parsed
from .cdrs import Cdrs
from .columns import national_numbers

_SET_ASIDE = Whose("", "")


class Attributed(NamedTuple):
    """Whose each call is. For one that is `odd` or `set_aside`, the rest means nothing."""

    customers: Parsed[str]
    offices: Parsed[str]
    terminating: Mask
    tandem: Mask
    set_aside: Mask
    odd: Mask


def _or_else(own: Parsed[str], others: list[str], places: Integers) -> Parsed[str]:
    """Each row's own text, or where that is empty the other at its place."""
    numbered = Numbering[str]({"": 0})
    first = own.numbers(numbered.__getitem__)
    second = np.fromiter(map(numbered.__getitem__, others), np.int64, len(others))[places]
    return Parsed(list(numbered), np.where(first, first, second))


class Attribution:
    """For one configuration, whose answers it remembers."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._trunks = trunks = config.trunks
        self._changes = np.array(list(map(day_number, trunks.days_of_change)))
        self._answers = Memo(self._ask, 50_000)
        # Each length of prefix, longest first, with its prefixes in order and their places among `_offices`.
        self._offices, self._prefixes = ["", *trunks.prefixes.values()], []
        places = {prefix: at for at, prefix in enumerate(trunks.prefixes, 1)}
        for size in sorted(set(map(len, places)), reverse=True):
            own = sorted((int(prefix), at) for prefix, at in places.items() if len(prefix) == size)
            self._prefixes.append((10 ** (10 - size), *np.array(own).T))

    def of(self, cdrs: Cdrs) -> Attributed:
        customers, directions, routes, offices = cdrs.customers, cdrs.directions, cdrs.routes, cdrs.offices
        odd, set_aside = cdrs.odd, np.zeros(len(cdrs.odd), np.bool_)
        if not all(cdrs.found[name].is_blank for name in TRUNK_FIELDS):
            spans, is_in_doubt = self._spans(cdrs)
            answers, places = self._answers_for(cdrs, spans)
            odd = odd | is_in_doubt | np.array([answer is None for answer in answers])[places]
            set_aside = ~odd & np.array([answer is _SET_ASIDE for answer in answers])[places]
            told = zip(*(answer or _SET_ASIDE for answer in answers), strict=True)
            customers, directions, routes, offices = (
                _or_else(own, list(others), places)
                for own, others in zip((customers, directions, routes, offices), told, strict=True)
            )
        terminating = directions.are("terminating")
        if self._prefixes and "" in offices.values:
            offices = _or_else(offices, self._offices, self._serving(cdrs, terminating, offices.are("")))
        return Attributed(customers, offices, terminating, routes.are("tandem"), set_aside, odd)

    def _spans(self, cdrs: Cdrs) -> tuple[Integers, Mask]:
        """Between which days of change each call is, and where that depends on its state's time zone."""
        starts_ms = cdrs.start_ms.clip(FIRST_MS, LAST_MS)
        zones = {tariff.zone for tariff in self._config.states.values()}
        days = (np.where(cdrs.is_local, starts_ms // DAY_MS, local_days(starts_ms, zone)) for zone in zones)
        spans = np.array([np.searchsorted(self._changes, each, side="right") - 1 for each in days])
        return spans[0].clip(0), (spans != spans[0].clip(0)).any(axis=0)

    def _answers_for(self, cdrs: Cdrs, spans: Integers) -> tuple[list[Whose | None], Integers]:
        texts = (Parsed(*each.distinct()) for each in (cdrs.switches, *(cdrs.found[name] for name in TRUNK_FIELDS)))
        columns, places = [cdrs.customers, cdrs.directions, *texts], spans
        for column in (column for column in columns if len(column.values) > 1):
            places = distinct(places * len(column.values) + column.places)[1]
        kinds, places = distinct(places)
        rows = np.empty(len(kinds), np.int64)
        rows[places] = np.arange(len(places))
        questions = zip(spans[rows].tolist(), *(column.at(rows) for column in columns), strict=True)
        return list(map(self._answers.__getitem__, questions)), places

    def _ask(self, question: tuple[Any, ...]) -> Whose | None:
        span, *stated = question
        if None in stated:
            return None
        try:
            return self._trunks.whose(Stated(*stated), self._trunks.days_of_change[span])
        except SetAside:
            return _SET_ASIDE
        except BadRecord:
            return None

    def _serving(self, cdrs: Cdrs, terminating: Mask, wanted: Mask) -> Integers:
        """The place among `_offices` of the office that serves each end user."""
        found = np.zeros(len(wanted), np.int64)
        for end_user, own in (("called", terminating), ("calling", ~terminating)):
            for column in (cdrs.number(f"{end_user}_lrn"), cdrs.number(end_user)):
                if column.is_blank:
                    continue
                numbers = national_numbers(column, wanted & own & (found == 0), self._config.strip_prefixes)
                for unit, prefixes, places in self._prefixes:
                    at = np.searchsorted(prefixes, leading := numbers // unit).clip(max=len(prefixes) - 1)
                    found = np.where((found == 0) & (prefixes[at] == leading), places[at], found)
        return found
