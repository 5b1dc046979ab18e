"""Records as columns of text, whether they were read from JSON or from a table."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import reduce
from operator import iadd
from typing import Any, overload

import msgspec
import numpy as np
from msgspec.structs import astuple

from ..values import fields, limits
from ..values.errors import BadRecord
from ..values.texts import Texts
from .cdr import CDR_FIELDS
from .messages import decode_record, exact_number
from .object_lines import SHORT_BYTES, ObjectLines

Columns = dict[str, Texts]

# Stands for a value that can't be put as text. No field takes it.
UNREADABLE = "\1"

# So many decoded records stay in the processor's cache while their fields are taken.
_STRIDE = 500
# A shorter record can't hold a number that is too long for Python.
_LONG_BYTES = 4096

# Durations stay as they were written, which is quicker than making a Decimal of each.
_Cdr = msgspec.defstruct(
    "_Cdr", [(name, msgspec.Raw, b"") if name == "seconds" else (name, Any, "") for name in CDR_FIELDS], gc=False
)
_DECODER = msgspec.json.Decoder(_Cdr, float_hook=exact_number)
_NO_RECORD = _Cdr(id=UNREADABLE)
_encode = msgspec.json.Encoder().encode


class Tabulated(Sequence[bytes]):
    """Records that a table gave as columns. Each is written as JSON only when it is asked for.

    `as_written` has, by index, the text of those that the columns don't hold whole.
    """

    def __init__(self, columns: Columns, count: int, as_written: Mapping[int, bytes]) -> None:
        self.columns = columns
        self._count = count
        self._as_written = as_written

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[bytes]:
        rows = zip(*(column.tolist() for column in self.columns.values()), strict=True)
        for index in range(self._count):
            yield self._text(index, next(rows, ()))

    @overload
    def __getitem__(self, which: int) -> bytes: ...
    @overload
    def __getitem__(self, which: slice) -> "Tabulated": ...
    def __getitem__(self, which: int | slice) -> "bytes | Tabulated":
        rows = range(self._count)[which]
        if isinstance(rows, int):
            return self._text(rows, [column[rows] for column in self.columns.values()])
        assert rows.step == 1
        columns = {name: column.between(rows.start, rows.stop) for name, column in self.columns.items()}
        return Tabulated(
            columns, len(rows), {at - rows.start: text for at, text in self._as_written.items() if at in rows}
        )

    def _text(self, index: int, values: Sequence[str]) -> bytes:
        if index in self._as_written:
            return self._as_written[index]
        return _encode({name: value for name, value in zip(self.columns, values, strict=True) if value})


def cdr_columns(texts: Sequence[bytes]) -> Columns:
    """Each field of a CDR, trimmed. A record that can't be decoded, or is past a limit, has an unreadable id."""
    count = len(texts)
    if isinstance(texts, Tabulated):
        found = texts.columns
    else:
        parts = [_transposed(_decoded(texts[at : at + _STRIDE])) for at in range(0, count, _STRIDE)]
        blanks = [b"\0" * min(_STRIDE, count - at) for at in range(0, count, _STRIDE)]
        found = {
            name: Texts.of_lines(b"".join([part.get(name, own) for part, own in zip(parts, blanks, strict=True)]), "\0")
            for name in set[str]().union(*parts)
        }
        found["seconds"] = found["seconds"].trimmed('"')
    blank = Texts.repeated("", count)
    return {name: _within_limit(found[name].trimmed()) if name in found else blank for name in CDR_FIELDS}


def _within_limit(column: Texts) -> Texts:
    return column.with_rows(column.characters() > limits.FIELD_CHARACTERS, UNREADABLE)


def is_utf8(text: bytes) -> bool:
    try:
        return text.isascii() or bool(text.decode())
    except UnicodeDecodeError:
        return False


def _decoded(texts: Sequence[bytes]) -> list[Any]:
    if isinstance(texts, ObjectLines) and is_utf8(uncut := texts.uncut):
        with suppress(msgspec.DecodeError):
            if len(cdrs := _DECODER.decode_lines(uncut)) == len(texts):
                return cdrs
    cdrs, rest = [], iter(_screened(list(texts)))
    while len(cdrs) < len(texts):
        try:
            # What came before a fault is kept, so a bad record costs its neighbours nothing.
            cdrs.extend(map(_DECODER.decode, rest))
        except msgspec.DecodeError:
            cdrs.append(_NO_RECORD)
    return cdrs


def _screened(texts: list[bytes]) -> list[bytes]:
    """Empties each record that has a fault in a field that isn't ours, since the decoder skips those unchecked."""
    joined = b"\n".join(texts)
    doubted = [] if is_utf8(joined) else [at for at, text in enumerate(texts) if not is_utf8(text)]
    if max(map(len, texts)) > SHORT_BYTES:
        sizes = np.fromiter(map(len, texts), np.int64, len(texts))
        # [ and { differ in one bit.
        openings = np.flatnonzero(np.frombuffer(joined, np.uint8) | 0x20 == ord("{"))
        depths = np.diff(np.searchsorted(openings, np.cumsum(sizes + 1)), prepend=0)
        doubted += np.flatnonzero((sizes >= _LONG_BYTES) | (depths > limits.NESTING)).tolist()
    for at in doubted:
        try:
            decode_record(texts[at])
        except BadRecord:
            texts[at] = b""
    return texts


def _transposed(cdrs: list[Any]) -> dict[str, bytes]:
    """Each column that any of the records has, as one text with a zero after each value."""
    # The hot loop. It is quicker to put all values in one list, and slice that, than to read attributes.
    values, blank, found = reduce(iadd, map(astuple, cdrs), list[Any]()), [""] * len(cdrs), {}
    for at, name in enumerate(CDR_FIELDS):
        column = values[at :: len(CDR_FIELDS)]
        if name == "seconds":
            found[name] = b"\0".join(column) + b"\0"
        elif column != blank:
            found[name] = (_joined(name, column) + "\0").encode()
    return found


def _joined(name: str, column: list[Any]) -> str:
    try:
        text = "\0".join(column)
    except TypeError:
        column = [value if type(value) is str else _as_text(name, value) for value in column]
        text = "\0".join(column)
    if text.count("\0") < len(column):
        return text
    return "\0".join([value.replace("\0", UNREADABLE) for value in column])


def _as_text(name: str, value: object) -> str:
    """A text that the field's parser reads as it does the value."""
    if value is None:
        return ""
    if type(value) is int or (name == "void" and type(value) is bool):
        return str(value)
    if isinstance(value, Decimal) and name != "void":
        with suppress(BadRecord):
            return str(value) if name == "start" else fields.text(name, value)
    return UNREADABLE
