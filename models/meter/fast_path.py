"""The fast path: plain CDRs read a column at a time, through the tolerant path's own parsers, memoised.

It rejects nothing. Whatever it can't settle it marks as odd, and leaves to parse_cdr and classify.
"""

import struct
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import reduce
from operator import iadd, itemgetter
from typing import Annotated, Any, Literal, TypeVar, get_args

import msgspec
import numpy as np
from msgspec.structs import astuple
from numpy.typing import NDArray

from ..records.cdr import NUMBER_FIELDS, parse_customer
from ..records.journal import Account, Rows, id_hashes
from ..records.number_hash import hashes_from
from ..records.object_lines import SHORT_BYTES, ObjectLines
from ..tariff.area_codes import TOLL_FREE_CODES
from ..tariff.config import Config
from ..values import fields, limits
from ..values.arrays import distinct
from ..values.errors import BadRecord
from ..values.instants import FIRST_MS, LAST_MS, MILLISECONDS_FROM, parse_start
from ..values.memo import Memo, Numbering
from ..values.periods import Integers
from ..values.traffic import INTERSTATE, INTRASTATE, TANDEM, TERMINATING, TOLL_FREE, UNKNOWN
from .columns import FOREIGN, NO_AREA, Lines, areas_of, codes, durations_ms, instants_ms

Mask = NDArray[np.bool_]
T = TypeVar("T")

# So many decoded records stay in the processor's cache while their fields are taken.
_STRIDE = 500
# Beside the configured states, which are numbered from 0.
_ELSEWHERE, _NOWHERE = -1, -2

_Text = Annotated[str, msgspec.Meta(max_length=limits.FIELD_CHARACTERS)]
_Whole = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
# msgspec builds no string for a literal.
_Direction = Literal["originating", "terminating", "Originating", "Terminating", "ORIGINATING", "TERMINATING"]
_Route = Literal["direct", "tandem", "Direct", "Tandem", "DIRECT", "TANDEM", "", None]


class _PlainCdr(msgspec.Struct, gc=False):
    id: _Text | _Whole
    customer: _Text | _Whole
    direction: _Direction
    start: _Text | Annotated[int, msgspec.Meta(ge=0, le=LAST_MS)]
    seconds: msgspec.Raw
    calling: _Text | None = ""
    called: _Text | None = ""
    charge_number: _Text | None = ""
    calling_lrn: _Text | None = ""
    called_lrn: _Text | None = ""
    jip: _Text | None = ""
    switch: _Text = ""
    end_office: _Text | None = ""
    route: _Route = ""
    state: _Text | None = ""
    version: Annotated[int, msgspec.Meta(ge=0, le=limits.VERSION)] = 0
    void: bool = False


_FIELDS = _PlainCdr.__struct_fields__
_DECODER = msgspec.json.Decoder(_PlainCdr)
_decode = _DECODER.decode
_NOT_PLAIN = _PlainCdr("", "", "originating", "", msgspec.Raw(b"0"))


def _has_plain_bytes(text: bytes) -> bool:
    """Whether it has no escape, wide character or scientific notation, which only the tolerant path can check."""
    return text.isascii() and b"\\" not in text and (b"+" not in text or (b"E+" not in text and b"e+" not in text))


def _decode_one(text: bytes) -> _PlainCdr:
    if len(text) < 4096 and _has_plain_bytes(text) and text.count(b"{") + text.count(b"[") <= limits.NESTING:
        with suppress(msgspec.DecodeError):
            # Durations are memoised by their text.
            if len((cdr := _decode(text)).seconds) <= limits.FIELD_CHARACTERS:
                return cdr
    return _NOT_PLAIN


def _decode_all(texts: Sequence[bytes]) -> list[_PlainCdr]:
    with suppress(msgspec.DecodeError):
        if isinstance(texts, ObjectLines):
            if _has_plain_bytes(uncut := texts.uncut) and len(cdrs := _DECODER.decode_lines(uncut)) == len(texts):
                return cdrs
        elif max(map(len, texts)) <= SHORT_BYTES and _has_plain_bytes(b"".join(texts)):
            return list(map(_decode, texts))
    return list(map(_decode_one, texts))


_IS_TERMINATING = {word: word.lower() == "terminating" for word in get_args(_Direction)}
_IS_TANDEM = {word: (word or "").lower() == "tandem" for word in get_args(_Route)}
_IS_TOLL_FREE = np.isin(np.arange(NO_AREA + 1), [int(code) for code in TOLL_FREE_CODES])


def _trimmed(column: list[Any]) -> list[str]:
    with suppress(TypeError):
        if " " not in "".join(column):
            return column
    return [str(value).strip() for value in column]


def _lines(texts: list[Any]) -> bytes:
    return ("\n".join(texts) + "\n").encode()


def _looked_up(table: Mapping[Any, T], keys: list[Any]) -> Sequence[T]:
    return itemgetter(*keys)(table) if len(keys) > 1 else [table[keys[0]]]


def _packed(numbers: Sequence[int]) -> bytes:
    return struct.pack(f"{len(numbers)}q", *numbers)


class _Columns:
    """The fields of some CDRs, each as one run of bytes."""

    def __init__(self, parts: list[dict[str, bytes]]) -> None:
        self._content = {field: b"".join([part[field] for part in parts]) for field in parts[0]}
        self._lines: dict[str, Lines] = {}

    def array(self, field: str, kind: type[np.generic] = np.int64) -> NDArray[Any]:
        return np.frombuffer(self._content[field], kind)

    def lines(self, field: str) -> Lines:
        if field not in self._lines:
            self._lines[field] = Lines(self._content[field])
        return self._lines[field]

    def number_hashes(self, count: int) -> NDArray[np.uint64]:
        sums = np.zeros(count, np.uint64)
        for place, field in enumerate(NUMBER_FIELDS):
            if len(self._content[field]) > count:
                sums += self.lines(field).weighted_sums(place)
        return hashes_from(sums)

    def areas(self, field: str, wanted: Mask) -> Integers:
        if len(self._content[field]) > len(wanted) and wanted.any():
            return areas_of(self.lines(field), wanted, jip=field == "jip")
        return np.full(len(wanted), NO_AREA)


class PlainReader:
    """Reads for one batch, whose accounts and offices it numbers."""

    def __init__(self, config: Config, accounts: Numbering[Account], offices: Numbering[str]) -> None:
        self._tariffs = list(config.states.values())
        self._accounts = accounts
        self._customers = Numbering[str]()
        states = {state: number for number, state in enumerate(config.states)} | {"": _NOWHERE}
        self._places = np.full(NO_AREA + 1, _NOWHERE)
        self._places[FOREIGN] = _ELSEWHERE
        for area, place in config.area_codes.items():
            self._places[int(area)] = states.get(place, _ELSEWHERE)
        self._customer_codes: Memo[str | int, int] = codes(lambda text: self._customers[parse_customer(text)])
        self._state_codes: Memo[str | None, int] = codes(lambda text: states.get(fields.state_code(text), _ELSEWHERE))

        def office_and_state(text: str | None) -> int:
            name = fields.key_part("end_office", text)
            return offices[name] << 8 | states.get(config.office(name).state, _ELSEWHERE) - _NOWHERE

        self._office_codes = codes(office_and_state)

    def read(self, texts: Sequence[bytes], rows: Rows) -> Mask:
        """Fills the rows, all but their day and source. Returns which are odd."""
        columns = _Columns(
            [self._fields(_decode_all(texts[at : at + _STRIDE])) for at in range(0, len(texts), _STRIDE)]
        )
        customer, office, stated = map(columns.array, ("customer", "office", "state"))
        terminating = columns.array("terminating", np.bool_)
        state = np.where(stated == _NOWHERE, (office & 0xFF) + _NOWHERE, stated)
        for field, rest in (("called", terminating), ("calling", ~terminating)):
            unplaced = rest & (state == _NOWHERE)
            state = np.where(unplaced, self._places[columns.areas(field, unplaced)], state)
        called = columns.areas("called", ~terminating)
        toll_free = _IS_TOLL_FREE[called]
        far_end = self._far_ends(columns, state, terminating, called)
        start_ms, duration_ms = self._starts_ms(columns, state), durations_ms(columns.lines("seconds"))

        odd: Mask = (customer | office | duration_ms | state) < 0
        odd |= (start_ms < FIRST_MS) | (start_ms > LAST_MS) | ~columns.array("has_id", np.bool_)
        rows["start_ms"], rows["duration_ms"], rows["office"] = start_ms, duration_ms, office >> 8
        rows["id_hash"] = columns.array("id_hash", np.uint64).reshape(-1, 2)
        rows["numbers"] = columns.number_hashes(len(rows))
        rows["account"][~odd] = self._account_numbers(customer[~odd], state[~odd])
        rows["version"], rows["void"] = columns.array("version"), columns.array("void", np.bool_)
        rows["traffic"] = terminating * TERMINATING + toll_free * TOLL_FREE + columns.array("tandem", np.bool_) * TANDEM
        placed = np.where(far_end == state, INTRASTATE, INTERSTATE)
        rows["evidence"] = np.where(toll_free | (far_end == _NOWHERE), UNKNOWN, placed)
        return odd

    def _fields(self, cdrs: list[_PlainCdr]) -> dict[str, bytes]:
        # The hot loop. It is quicker to put all values in one list, and slice that, than to read attributes.
        values, count = reduce(iadd, map(astuple, cdrs), list[Any]()), len(cdrs)
        column = {field: values[at :: len(_FIELDS)] for at, field in enumerate(_FIELDS)}
        terminating, ids = _looked_up(_IS_TERMINATING, column["direction"]), _trimmed(column["id"])
        found = {
            "terminating": bytes(terminating),
            "tandem": bytes(_looked_up(_IS_TANDEM, column["route"])),
            "customer": _packed(_looked_up(self._customer_codes, column["customer"])),
            "office": _packed(_looked_up(self._office_codes, column["end_office"])),
            "has_id": b"\1" * count if all(ids) else bytes(map(bool, ids)),
            "id_hash": id_hashes(terminating, _trimmed(column["switch"]), ids).tobytes(),
            # A list can hold line breaks, and is no duration anyway.
            "seconds": b"\0".join(column["seconds"]).replace(b"\n", b" ").replace(b"\0", b"\n") + b"\n",
        }
        starts = column["start"]
        try:
            found["start"], found["unix"] = _lines(starts), _packed([0]) * count
        except TypeError:
            found["start"] = _lines([start if type(start) is str else "" for start in starts])
            found["unix"] = _packed([start if type(start) is int else 0 for start in starts])
        blank = [""] * count
        if column["state"] != blank or any(column["version"]) or any(column["void"]):
            found["state"] = _packed(_looked_up(self._state_codes, column["state"]))
            found["version"], found["void"] = _packed(column["version"]), bytes(column["void"])
        else:
            found |= {"state": _packed([_NOWHERE]) * count, "version": _packed([0]) * count, "void": bytes(count)}
        for field in NUMBER_FIELDS:
            try:
                found[field] = b"\n" * count if column[field] == blank else _lines(column[field])
            except TypeError:
                found[field] = _lines([number or "" for number in column[field]])
        return found

    def _far_ends(self, columns: _Columns, state: Integers, terminating: Mask, called: Integers) -> Integers:
        ported = self._places[columns.areas("called_lrn", ~terminating)]
        far_end: Integers = np.where(ported == _NOWHERE, self._places[called], ported)
        for evidence in {tariff.rules.evidence for tariff in self._tariffs}:
            # The last entry stands for every state that has no tariff.
            uses = np.array([*(tariff.rules.evidence == evidence for tariff in self._tariffs), False])
            ours = terminating & uses[np.maximum(state, -1)]
            for field in evidence:
                unplaced = ours & (far_end == _NOWHERE)
                far_end = np.where(unplaced, self._places[columns.areas(field, unplaced)], far_end)
        return far_end

    def _starts_ms(self, columns: _Columns, state: Integers) -> Integers:
        starts, unix = columns.lines("start"), columns.array("unix")
        starts_ms = np.where(unix >= MILLISECONDS_FROM, unix, np.where(unix > 0, unix * 1000, instants_ms(starts)))
        # Local times, mostly.
        others = (starts_ms < 0) & (state >= 0)
        for at, text in zip(np.flatnonzero(others).tolist(), starts.texts(others), strict=True):
            with suppress(BadRecord):
                starts_ms[at] = parse_start(text.decode()).instant_ms(self._tariffs[state[at]].zone)
        return starts_ms

    def _account_numbers(self, customer: Integers, state: Integers) -> Integers:
        pairs, places = distinct(customer * len(self._tariffs) + state)
        customers = list(self._customers)
        accounts = (divmod(pair, len(self._tariffs)) for pair in pairs.tolist())
        numbers = [self._accounts[customers[whose], self._tariffs[where].state] for whose, where in accounts]
        return np.array(numbers, np.int64)[places]
