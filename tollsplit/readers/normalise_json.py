"""Applies the options and the usual spellings to JSON records."""

import re
from dataclasses import replace

import msgspec

from models.records.messages import Records
from models.values.errors import BadRecord
from models.values.fields import as_decimal
from models.values.limits import RECORD_BYTES

from .durations import Durations
from .errors import Ambiguous
from .kinds import CDRS, Kind
from .normalise import value_spellers
from .options import ReadOptions

_decode_fields = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_decode_text = msgspec.json.Decoder(str).decode

# Searched for in a whole block, one by one: a pattern that starts with plain text is found many times faster.
_ODD_CDR_SPELLINGS = [
    re.compile(rb'"direction"\s*:\s*"(?!terminating"|originating")'),
    re.compile(rb'"start"\s*:\s*"(?!\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)?")'),
    re.compile(rb'"seconds"\s*:\s*"(?![\d.]+")'),
]


def alters_records(options: ReadOptions) -> bool:
    return bool(options.defaults or options.columns or options.source_timezone or options.decimal_mark)


def has_odd_spellings(content: bytes, kind: Kind) -> bool:
    return kind != CDRS or any(pattern.search(content) for pattern in _ODD_CDR_SPELLINGS)


def fields_of(text: bytes) -> dict[str, msgspec.Raw] | None:
    try:
        return _decode_fields(text)
    except (ValueError, msgspec.DecodeError, RecursionError):
        return None


def _text_of(value: msgspec.Raw | None) -> str | None:
    """Empty for an absent value, and None for one that is not text."""
    written = b"null" if value is None else bytes(value)
    if not written.startswith(b'"'):
        return "" if written == b"null" else None
    try:
        return _decode_text(written).strip()
    except (ValueError, msgspec.DecodeError):
        return None


def respelled(records: Records, kind: Kind, options: ReadOptions, content: bytes) -> Records:
    """Applies the options and the usual spellings. Other values keep their bytes, so numbers stay exact."""
    if not (alters_records(options) or has_odd_spellings(content, kind)):
        return records
    durations = Durations(options.decimal_mark)
    spellers = value_spellers(options, durations)
    if not options.decimal_mark:
        # JSON's own decimal mark is the point, so "1.234" is never in doubt.
        spellers["seconds"] = lambda text: text if as_decimal(text) is not None else durations.seconds(text)
    spellers = {field: spell for field, spell in spellers.items() if field in kind.fields}
    texts = list(records.texts)
    for index, text in enumerate(texts):
        if len(text) > RECORD_BYTES or (fields := fields_of(text)) is None:
            continue
        changes = {field: fields[key] for field, key in options.columns.items() if key in fields}
        for field, default in options.defaults.items():
            if _text_of(changes.get(field, fields.get(field))) == "":
                changes[field] = msgspec.Raw(msgspec.json.encode(default))
        for field, spell in spellers.items():
            if written := _text_of(changes.get(field, fields.get(field))):
                try:
                    if (usual := spell(written)) != written:
                        changes[field] = msgspec.Raw(msgspec.json.encode(usual))
                except BadRecord as fault:
                    records.faults.setdefault(index, BadRecord(*fault.args))
                except Ambiguous as doubt:
                    raise doubt.at(records.origin, records.source(index).offset) from None
        if changes:
            texts[index] = msgspec.json.encode(fields | changes)
    return replace(records, texts=texts)
