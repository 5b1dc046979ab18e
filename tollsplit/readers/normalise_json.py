"""Applies the options and the usual spellings to JSON records."""

import re
from dataclasses import replace

import msgspec

from models.meter.envelopes import OWN_KEYS, opened
from models.meter.envelopes import fields_of as fields_of
from models.records.messages import Records
from models.values.errors import BadRecord
from models.values.fields import as_decimal
from models.values.limits import RECORD_BYTES

from .durations import Durations
from .errors import Ambiguous
from .headers import SQUEEZED
from .kinds import CDRS, Kind
from .layout import joined_from
from .normalise import value_spellers
from .options import ReadOptions

_decode_text = msgspec.json.Decoder(str).decode

# Searched for in a whole block, one by one: a pattern that starts with plain text is found many times faster.
_ODD_CDR_SPELLINGS = [
    re.compile(rb'"direction"\s*:\s*"(?!terminating"|originating")'),
    re.compile(rb'"start"\s*:\s*"(?!\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)?")'),
    re.compile(rb'"seconds"\s*:\s*"(?![\d.]+")'),
]
_KEYS_LISTED = 30
_ENVELOPE_MARKS = (b"[", b"\0", b'"specversion"', b'"payload"', b'"after"')


def alters_records(options: ReadOptions) -> bool:
    return bool(options.defaults or options.columns or options.maps or options.source_timezone or options.decimal_mark)


def has_odd_spellings(content: bytes, kind: Kind) -> bool:
    return kind != CDRS or any(pattern.search(content) for pattern in _ODD_CDR_SPELLINGS)


def _text_of(value: msgspec.Raw | None) -> str | None:
    """Empty for an absent value, and None for one that is not text."""
    written = b"null" if value is None else bytes(value)
    if not written.startswith(b'"'):
        return "" if written == b"null" else None
    try:
        return _decode_text(written).strip()
    except (ValueError, msgspec.DecodeError):
        return None


def opened_as_mapped(records: Records, options: ReadOptions, content: bytes | None = None) -> Records:
    """Out of their envelopes. A key that --column takes for the start or the seconds marks a CDR too."""
    text = b"".join(records.texts) if content is None else content
    # An envelope has an object or a list inside it, or a string of one, or isn't JSON.
    if text.count(b"{") <= len(records.texts) and not any(mark in text for mark in _ENVELOPE_MARKS):
        return records
    mapped = [part for field in OWN_KEYS for part in options.columns.get(field, "").split("+")]
    return opened(records, own_keys=[*OWN_KEYS, *filter(None, mapped)]).records


def _value_of(fields: dict[str, msgspec.Raw], wanted: str) -> msgspec.Raw | None:
    """Under that key, or else under one that is spelled nearly so, as a header may be."""
    if wanted in fields or not SQUEEZED[wanted]:
        return fields.get(wanted)
    return next((value for key, value in fields.items() if SQUEEZED[key] == SQUEEZED[wanted]), None)


def _mapped_value(fields: dict[str, msgspec.Raw], field: str, wanted: str) -> msgspec.Raw | None:
    if (value := _value_of(fields, wanted)) is not None or "+" not in wanted:
        return value
    parts = [_value_of(fields, part.strip()) for part in wanted.split("+")]
    if any(part is None for part in parts):
        return None
    return msgspec.Raw(msgspec.json.encode(joined_from(field, []).join.join(map(_as_written, parts))))


def _as_written(value: msgspec.Raw | None) -> str:
    text = _text_of(value)
    return bytes(value or b"").decode(errors="replace") if text is None else text


class Keys:
    """Looks for the keys that --column names. `seen` has the first that the records have."""

    def __init__(self) -> None:
        self.seen: dict[str, None] = {}

    def missing_from(self, records: Records, wanted: dict[str, str]) -> dict[str, str]:
        for fields in filter(None, map(fields_of, records.texts)):
            self.seen |= dict.fromkeys(fields if len(self.seen) < _KEYS_LISTED else ())
            wanted = {field: key for field, key in wanted.items() if _mapped_value(fields, field, key) is None}
            if not wanted:
                break
        return wanted


def respelled(records: Records, kind: Kind, options: ReadOptions, content: bytes) -> Records:
    """Applies the options and the usual spellings. Other values keep their bytes, so numbers stay exact."""
    records = opened_as_mapped(records, options, content) if kind == CDRS else records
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
        taken = ((field, _mapped_value(fields, field, key)) for field, key in options.columns.items())
        changes = {field: value for field, value in taken if value is not None}
        for field in options.maps:
            if (meant := options.mapped(field, as_is := _as_written(changes.get(field, fields.get(field))))) != as_is:
                changes[field] = msgspec.Raw(msgspec.json.encode(meant))
        for field, default in options.defaults.items():
            if _text_of(changes.get(field, fields.get(field))) == "":
                changes[field] = msgspec.Raw(msgspec.json.encode(default))
        for field, spell in spellers.items():
            value = changes.get(field, fields.get(field))
            # A date and a time in digits may be a number, and still needs its zone.
            if written := _as_written(value) if field == "start" else _text_of(value):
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
