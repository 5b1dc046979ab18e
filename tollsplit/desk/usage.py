"""An account's lines, gathered by their terms. Its end offices share those, so only one line of each is read whole."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import msgspec
from msgspec import Raw
from msgspec.structs import astuple

from models.records.billing import Charge, Line, Minutes, Seconds, Triple
from models.values.keys import SplitKey

from .splits import CENTS, Amount, Split, reading_lines_of


class _Seconds(msgspec.Struct, gc=False):
    """Unchecked until they are read as numbers, since a pattern costs more than all else of a line."""

    interstate: str
    intrastate: str
    unknown: str


class _Brief(msgspec.Struct, gc=False, rename={"first": "from"}):
    """A Line whose charges, which are most of it, stay JSON."""

    direction: str
    service: str
    route: str
    first: str
    through: str
    piu: str
    pvu: str
    factors: tuple[str, ...]
    calls: int
    seconds: _Seconds
    mou: Raw
    charges: Raw
    spans: Raw = Raw()


_decode_minutes = msgspec.json.Decoder(Minutes).decode
_decode_charges = msgspec.json.Decoder(list[Charge]).decode
_decode_amounts = msgspec.json.Decoder(list[Amount]).decode
_decode_briefs = msgspec.json.Decoder(list[_Brief]).decode
_decode_texts = msgspec.json.Decoder(list[Raw]).decode
_decode_line = msgspec.json.Decoder(Line).decode
_TERMS = _Brief.__struct_fields__.index("calls")


class Usage(NamedTuple):
    """One end office's line."""

    key: SplitKey
    evidence_ms: Triple
    brief: _Brief

    def billed(self) -> tuple[list[int], int]:
        """Its hundredths of a minute by jurisdiction, and its cents."""
        with reading_lines_of(self.key):
            amounts = _decode_amounts(self.brief.charges)
            return list(_decode_minutes(self.brief.mou).shares), sum([CENTS[each.amount] for each in amounts])

    def as_line(self, alike: Line) -> Line:
        with reading_lines_of(self.key):
            mou, charges = _decode_minutes(self.brief.mou), _decode_charges(self.brief.charges)
        return msgspec.structs.replace(
            alike, calls=self.brief.calls, seconds=Seconds(*astuple(self.brief.seconds)), mou=mou, charges=charges
        )


@dataclass(frozen=True)
class AlikeLines:
    """The lines that have the traffic, days and factors of `line`."""

    line: Line
    usages: list[Usage]

    @property
    def evidence_ms(self) -> list[int]:
        return list(map(sum, zip(*[usage.evidence_ms for usage in self.usages], strict=True)))


def alike_lines(splits: Iterable[Split]) -> list[AlikeLines]:
    found: dict[tuple[object, ...], AlikeLines] = {}
    for split in splits:
        with reading_lines_of(split.key):
            for place, brief in enumerate(_decode_briefs(text := split.lines_json)):
                terms = astuple(brief)[:_TERMS], bytes(brief.spans)
                if (alike := found.get(terms)) is None:
                    alike = found[terms] = AlikeLines(_decode_line(_decode_texts(text)[place]), [])
                seconds = brief.seconds
                evidence_ms = _ms(seconds.interstate), _ms(seconds.intrastate), _ms(seconds.unknown)
                alike.usages.append(Usage(split.key, evidence_ms, brief))
    return list(found.values())


def _ms(seconds: str) -> int:
    if seconds[-4:-3] != "." or not (digits := seconds.replace(".", "", 1)).isdecimal():
        raise ValueError("seconds must have three decimals")
    return int(digits)
