"""Takes CDRs out of what other systems wrap them in."""

import base64
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import msgspec
import numpy as np

from ..records.journal import select
from ..records.messages import REGISTRY_BYTES, Records, has_registry_header
from ..values.errors import BadRecord
from ..values.periods import Integers

OWN_KEYS = ("start", "seconds")

_DEEPEST = 4
# Only under these is an empty list known to be an empty page.
_PAGE_KEYS = {"calls", "cdrs", "data", "items", "records", "results"}
_KEY_OF_A_CALL = re.compile("^s?id$|uuid|start|duration|billsec|calle[dr]|calling", re.IGNORECASE)
_CHANGES = {b'"u"': "update", b'"d"': "delete", b'"t"': "truncate"}
_UNDECODED = ValueError, msgspec.DecodeError, RecursionError

_decode_object = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_decode_list = msgspec.json.Decoder(list[msgspec.Raw]).decode
_decode_text = msgspec.json.Decoder(str).decode


class Opened(NamedTuple):
    """`came_from` has the index that each record, or its envelope, had before. It is None if there was no envelope."""

    records: Records
    came_from: Integers | None


def opened(records: Records, suspects: Iterable[int] | None = None, own_keys: Collection[str] = OWN_KEYS) -> Opened:
    """With each envelope replaced by what it holds, which has the envelope's source.

    An object with any of the `own_keys`, in any case, is a CDR and no envelope.
    """
    found: dict[int, list[bytes]] = {}
    faults, keys = dict(records.faults), {key.lower() for key in own_keys}
    for index in range(len(records.texts)) if suspects is None else suspects:
        try:
            if index not in faults and (contents := _contents(records.texts[index], keys, _DEEPEST)) is not None:
                found[index] = contents
        except BadRecord as fault:
            faults[index] = BadRecord(*fault.args)
    if not found:
        return Opened(replace(records, faults=faults), None)
    parts = [found.get(index, (text,)) for index, text in enumerate(records.texts)]
    counts = np.fromiter(map(len, parts), np.int64, len(parts))
    firsts, came_from = (np.cumsum(counts) - counts).tolist(), np.repeat(np.arange(len(parts)), counts)
    records = replace(
        records,
        texts=[text for part in parts for text in part],
        sources=select(records.sources, came_from),
        faults={firsts[index]: fault for index, fault in faults.items()},
    )
    return Opened(records, came_from)


def _contents(text: bytes, own_keys: set[str], depth: int) -> list[bytes] | None:
    """None for what is no envelope."""
    if has_registry_header(text):
        inner = [text[REGISTRY_BYTES:]]
    elif text[:1] == b"\0" and len(text) > REGISTRY_BYTES and text.strip(b"\0"):
        raise _binary("Schema Registry's header and then no JSON, so it is probably Avro or Protobuf")
    elif text.startswith(b"Obj\x01"):
        raise _binary("the mark of an Avro file")
    elif (
        (outer := fields_of(text)) is None
        or own_keys & set(map(str.lower, outer))
        or not depth
        or (wrapped := _wrapped_in(outer, own_keys, depth)) is None
    ):
        return None
    else:
        inner = wrapped
    return [each for part in inner for each in _or_itself(part, _contents(part, own_keys, depth - 1))]


def _or_itself(text: bytes, contents: list[bytes] | None) -> list[bytes]:
    return [text] if contents is None else contents


def _wrapped_in(outer: dict[str, msgspec.Raw], own_keys: set[str], depth: int) -> list[bytes] | None:
    if "op" in outer and outer.keys() & {"before", "after"}:
        if change := _CHANGES.get(bytes(outer["op"])):
            raise BadRecord(
                "invalid",
                f"a Debezium {change}",
                f"this is a Debezium {change}, and only inserts and snapshots are read; "
                "to change a call, send it with a higher version, or with void.",
            )
        return _records_in(outer["after"]) if bytes(outer["op"]) in (b'"c"', b'"r"') and "after" in outer else None
    if outer.keys() >= {"schema", "payload"}:
        return _records_in(outer["payload"])
    if outer.keys() >= {"specversion", "data"}:
        return _records_in(outer["data"])
    if outer.keys() >= {"specversion", "data_base64"}:
        with suppress(*_UNDECODED):
            return [base64.b64decode(_decode_text(outer["data_base64"]), validate=True)]
    return _page_of(outer, own_keys, depth)


def _page_of(outer: dict[str, msgspec.Raw], own_keys: set[str], depth: int) -> list[bytes] | None:
    """The items of its one list of calls."""
    pages = []
    for key, value in outer.items():
        items, inner = _list(value), fields_of(value)
        if items and any(own_keys & set(map(str.lower, fields_of(item) or ())) for item in items):
            pages.append(items)
        elif inner and depth > 1 and not own_keys & inner.keys() and (page := _page_of(inner, own_keys, depth - 1)):
            pages.append(page)
        elif items == [] and key.lower() in _PAGE_KEYS and not _may_hold_calls(outer):
            pages.append([])
    if len(filled := list(filter(None, pages))) > 1:
        raise BadRecord("invalid", "several lists of calls", "this holds several lists of calls; send each by itself.")
    return filled[0] if filled else [] if pages else None


def _may_hold_calls(outer: dict[str, msgspec.Raw]) -> bool:
    """Whether it may be a call, or have some, under names that we don't know."""
    lists = filter(None, map(_list, outer.values()))
    return any(map(_KEY_OF_A_CALL.search, outer)) or any(items[0].startswith(b"{") for items in lists)


def _records_in(value: msgspec.Raw) -> list[bytes] | None:
    """An object, a list of them, or either as JSON in a string."""
    text = bytes(value)
    with suppress(*_UNDECODED):
        text = _decode_text(text).encode().strip() if text.startswith(b'"') else text
    return [text] if text.startswith(b"{") else _list(text)


def fields_of(text: bytes | msgspec.Raw) -> dict[str, msgspec.Raw] | None:
    try:
        return _decode_object(text)
    except _UNDECODED:
        return None


def _list(text: bytes | msgspec.Raw) -> list[bytes] | None:
    try:
        return list(map(bytes, _decode_list(text)))
    except _UNDECODED:
        return None


def _binary(sign: str) -> BadRecord:
    return BadRecord("malformed", "Avro or Protobuf", f"this has {sign}, which isn't read; have it sent as JSON.")
