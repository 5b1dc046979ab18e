"""The two kinds of record that files hold."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from models.records import cdr, factors


@dataclass(frozen=True)
class Kind:
    """A kind of record.

    `record` is its name in a reject. A row may stop short of the `omissible` fields, as typed rows do.
    """

    record: str
    noun: str
    fields: tuple[str, ...]
    required: tuple[str, ...]
    omissible: frozenset[str]

    def lacking(self, given: Collection[str]) -> list[str]:
        """The required fields that aren't given, and that no given field stands in for."""
        stand_ins = cdr.STAND_INS if self.record == "cdr" else {}
        return [field for field in self.required if not {field, *stand_ins.get(field, ())} & set(given)]


CDRS = Kind(
    "cdr",
    "CDR",
    (*cdr.CDR_FIELDS, "ip"),
    cdr.REQUIRED_FIELDS,
    frozenset(
        {"charge_number", "calling_lrn", "called_lrn", "jip", "route", "version", "void", "ip", *cdr.TRUNK_FIELDS}
    ),
)
FACTORS = Kind(
    "factor", "factor event", factors.FACTOR_FIELDS, factors.REQUIRED_FIELDS, frozenset(factors.FACTOR_FIELDS)
)


def kind_shown_by(opening: str) -> Kind:
    """The kind of record, told by the field names in a file's first lines. A switch's file has none."""
    words = set(re.findall("[a-z]+", opening.lower()))
    of_factors, of_cdrs = (
        {"factor", "percent", "received", "close", "reopen", "piu", "pvu"},
        {"start", "seconds", "calling", "called"},
    )
    return FACTORS if len(words & of_factors) > len(words & of_cdrs) else CDRS
