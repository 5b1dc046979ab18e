"""An account's lines, gathered by their terms. Its end offices share those, so only one line of each is read whole."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import msgspec
from msgspec import Raw
from msgspec.structs import astuple

from models.records.billing import Charge, Line, Minutes, Seconds, Triple
from models.records.field_types import THOUSANDTHS
from models.values.keys import SplitKey

from .splits import CENTS, Amount, Split, reading_lines_of, unreadable_lines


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
_terms_of = attrgetter(*_Brief.__struct_fields__[: _Brief.__struct_fields__.index("calls")])
_seconds_of = attrgetter(*(f"seconds.{name}" for name in _Seconds.__struct_fields__))
_SECONDS = re.compile(THOUSANDTHS)
_MANY_SECONDS = re.compile(f"{THOUSANDTHS}(?: {THOUSANDTHS})*+")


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
    """The lines that have the traffic, days and factors of `line`. `durations_ms` has three for each, by evidence."""

    line: Line
    keys: list[SplitKey]
    briefs: list[_Brief]
    durations_ms: list[int]

    @property
    def evidence_ms(self) -> list[int]:
        return [sum(self.durations_ms[at::3]) for at in range(3)]

    def usages(self, *, only_with_unknown: bool) -> Iterator[Usage]:
        by_line = zip(*(self.durations_ms[at::3] for at in range(3)), strict=True)
        for key, (interstate, intrastate, unknown), brief in zip(self.keys, by_line, self.briefs, strict=True):
            if unknown or not only_with_unknown:
                yield Usage(key, (interstate, intrastate, unknown), brief)


def alike_lines(splits: Iterable[Split]) -> list[AlikeLines]:
    found: dict[tuple[object, ...], AlikeLines] = {}
    for split in splits:
        with reading_lines_of(split.key):
            for place, brief in enumerate(_decode_briefs(text := split.lines_json)):
                if (alike := found.get(terms := (_terms_of(brief), bytes(brief.spans)))) is None:
                    alike = found[terms] = AlikeLines(_decode_line(_decode_texts(text)[place]), [], [], [])
                alike.keys.append(split.key)
                alike.briefs.append(brief)
    for alike in found.values():
        alike.durations_ms.extend(_durations_ms(alike.keys, alike.briefs))
    return list(found.values())


def _durations_ms(keys: list[SplitKey], briefs: list[_Brief]) -> list[int]:
    """Checked and read as one text, which is several times quicker than one at a time."""
    text = " ".join(map(" ".join, map(_seconds_of, briefs)))
    if _MANY_SECONDS.fullmatch(text) and len(figures := text.replace(".", "").split()) == 3 * len(briefs):
        return list(map(int, figures))
    damaged = (
        key for key, brief in zip(keys, briefs, strict=True) if not all(map(_SECONDS.fullmatch, _seconds_of(brief)))
    )
    raise unreadable_lines(next(damaged), ValueError("seconds must have three decimals"))
