"""parse_cdr for whole columns."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..records.cdr import FROM_PARAMETERS, NUMBER_FIELDS, STAND_INS, TRUNK_FIELDS, parse_flag, parse_version
from ..records.columns import Columns, cdr_columns
from ..values import fields
from ..values.texts import Mask, Texts
from ..values.traffic import DIRECTIONS, ROUTES
from .columns import are_no_codes, durations_ms, parameters_of, starts_of


def _word(field: str, words: Sequence[str], text: str) -> str:
    return fields.choice(field, text, words, "")


class Cdrs:
    """Some CDRs' fields, as in a Cdr. `odd` marks the records that aren't sound, whose values mean nothing."""

    def __init__(self, texts: Sequence[bytes]) -> None:
        columns = cdr_columns(texts)
        version, void = columns["version"].parsed(parse_version), columns["void"].parsed(partial(parse_flag, "void"))
        self.ids, self.switches = columns["id"], columns["switch"]
        self.numbers = {name: columns[name] for name in NUMBER_FIELDS}
        self.found = _found_in(columns)
        self.customers = columns["customer"].parsed(fields.customer_code)
        self.directions = columns["direction"].parsed(partial(_word, "direction", DIRECTIONS))
        self.routes = columns["route"].parsed(partial(_word, "route", ROUTES))
        self.offices = columns["end_office"].parsed(partial(fields.key_part, "end_office"))
        self.states = columns["state"].parsed(fields.state_code)
        self.version, self.void = version.numbers(int), void.numbers(int)
        self.start_ms, self.is_local = starts_of(columns["start"])
        self.duration_ms = durations_ms(columns["seconds"])

        self.odd: Mask = ~self.ids.filled | (self.start_ms < 0) | (self.duration_ms < 0)
        for parsed in (self.customers, self.directions, self.routes, self.offices, self.states, version, void):
            if None in parsed.values:
                self.odd |= parsed.refused
        for name in ("id", "switch", *NUMBER_FIELDS, *TRUNK_FIELDS):
            if not columns[name].is_blank:
                self.odd |= are_no_codes(columns[name])
        for name, others in STAND_INS.items():
            if not columns[name].filled.all():
                self.odd |= ~np.any([columns[name].filled, *(self.found[other].filled for other in others)], axis=0)

    def number(self, name: str) -> Texts:
        return self.found.get(name) or self.numbers[name]


def _found_in(columns: Columns) -> Columns:
    found = {name: columns[name] for name in (*TRUNK_FIELDS, "calling_lrn", "called_lrn")}
    has_parameters = {
        name: columns[name].holds("=", after="nNcCpP") and columns[name].matches("(?i);(?:rn|cic|tgrp)=").any()
        for name in ("calling", "called")
    }
    for name, source, key in FROM_PARAMETERS:
        if has_parameters[source]:
            found[name] = found[name].or_else(parameters_of(columns[source], key))
    return found
