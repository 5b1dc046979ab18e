"""A message holds one JSON object, an array of them, or JSON Lines. This cuts it into records and decodes them."""

import re
from codecs import BOM_UTF8
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal, InvalidOperation
from io import BytesIO
from itertools import accumulate, filterfalse, islice
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..values import limits
from ..values.errors import BadRecord
from ..values.fields import Fields
from ..values.periods import Integers
from .labels import Label, Labels
from .object_lines import ObjectLines, joined
from .rejects import FILE, Reject, Source

SOURCE = np.dtype([("partition", "<i4"), ("offset", "<i8"), ("position", "<u4")])

# Records are handled this many at a time, give or take a message, so that memory doesn't follow the fetch.
SLICE_RECORDS = 50_000
REGISTRY_BYTES = 5


def exact_number(text: str) -> Decimal:
    try:
        return Decimal(text)
    except InvalidOperation:
        return Decimal("NaN")


_decode = msgspec.json.Decoder(float_hook=exact_number).decode
_decode_raw = msgspec.json.Decoder(msgspec.Raw).decode
_decode_array = msgspec.json.Decoder(list[msgspec.Raw]).decode
_STRING = re.compile(rb'"(?:[^"\\]|\\.?)*+"?', re.DOTALL)
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x1f]")
_BRACKET = re.compile(rb"[\[\]{}]")
# A number is found in bytes several times sooner than a text is.
_LINE_END = ord("\n")


class Messages(NamedTuple):
    """Consecutive messages of one partition. A BadRecord stands for a message that couldn't be unpacked."""

    partition: int
    offsets: Sequence[int]
    values: Sequence[bytes | BadRecord | None]


@dataclass(frozen=True)
class Records:
    """The JSON text of records from one topic or file, and of one load if any.

    `faults` marks, by index, what is no record at all.
    """

    origin: str
    texts: Sequence[bytes]
    sources: NDArray[np.void]
    faults: dict[int, BadRecord]
    labels: Labels = field(default_factory=dict)
    load: str = ""

    @classmethod
    def from_file(
        cls,
        name: str,
        lines: Sequence[int] | Integers,
        texts: Sequence[bytes],
        faults: dict[int, BadRecord] | None = None,
    ) -> "Records":
        return cls(name, texts, _sources(FILE, lines, 0), faults or {})

    def source(self, index: int) -> Source:
        return Source(self.origin, *self.sources[index].item())

    def fields(self, index: int) -> Fields:
        if index in self.faults:
            raise self.faults[index]
        return decode_record(self.texts[index])

    def reject(self, record: Literal["cdr", "factor"], index: int, fault: BadRecord) -> Reject:
        # A copy of the fault, without the traceback that would keep its frames alive.
        return Reject(record, BadRecord(*fault.args), self.source(index), self.original(index), self.label(index))

    def label(self, index: int) -> Label | None:
        return self.labels.get(self.source(index)[1:3]) if self.labels else None

    def original(self, index: int) -> bytes | None:
        if index in self.faults and self.faults[index].reason == "too_large":
            return None
        # A line of a message keeps its ending until here, which spares the good ones a copy.
        line = self.texts[index].rstrip(b"\r\n")
        return self.texts[index] if b"\n" in line else line


def too_large(what: str, limit: str) -> BadRecord:
    return BadRecord("too_large", what, f"{what}; the limit is {limit}.")


def _too_deep() -> BadRecord:
    return too_large("the JSON is nested too deeply", f"{limits.NESTING} levels")


def _too_many() -> BadRecord:
    return too_large("the message holds too many records", f"{limits.RECORDS_IN_MESSAGE:,}")


def decode_value(text: bytes) -> object:
    """JSON with its numbers exact."""
    return _decode(text)


def decode_record(text: bytes) -> Fields:
    if len(text) > limits.RECORD_BYTES:
        raise too_large("the record is too long", f"{limits.RECORD_BYTES:,} bytes")
    if text.count(b"{") + text.count(b"[") > limits.NESTING:
        steps = (1 if bracket in b"[{" else -1 for bracket in _BRACKET.findall(_STRING.sub(b"", text)))
        if max(accumulate(steps), default=0) > limits.NESTING:
            raise _too_deep()
    try:
        record = _decode(text.decode().removeprefix("\ufeff"))
    except UnicodeDecodeError:
        raise BadRecord("malformed", "not UTF-8", f"this is not UTF-8; send JSON in UTF-8{_if_binary(text)}.") from None
    except msgspec.DecodeError as error:
        detail = str(error).removeprefix("JSON is malformed: ")[:100]
        raise BadRecord(
            "malformed", "not JSON", f"this is not JSON ({detail}); send a JSON object{_if_binary(text)}."
        ) from None
    if not isinstance(record, dict):
        raise BadRecord("malformed", "not a record", "this is JSON but not a record; send a JSON object.")
    return record


def _if_binary(text: bytes) -> str:
    return ", and not Avro or Protobuf" * bool(_BINARY.search(text, 0, 100))


def _is_json(text: bytes) -> bool:
    try:
        _decode_raw(text)
    except (msgspec.DecodeError, RecursionError):
        return False
    return True


def has_registry_header(value: bytes) -> bool:
    """Whether it is JSON after Schema Registry's zero byte and schema id."""
    return (
        value[:1] == b"\0" and value[REGISTRY_BYTES:].lstrip()[:1] in (b"{", b"[") and _is_json(value[REGISTRY_BYTES:])
    )


def split_message(value: bytes) -> Sequence[bytes]:
    """The text of each record. What is neither an array nor JSON Lines comes back whole."""
    if len(value) > limits.MESSAGE_BYTES:
        raise too_large("the message is too long", f"{limits.MESSAGE_BYTES:,} bytes once decompressed")
    if has_registry_header(value):
        value = value[REGISTRY_BYTES:]
    text = value.removeprefix(BOM_UTF8).strip()
    if text.startswith(b"["):
        # Its items are counted only once all are decoded, which takes memory for each.
        if len(text) > limits.COMMAS_IN_ARRAY and text.count(b",") > limits.COMMAS_IN_ARRAY:
            raise too_large("the array holds too many values", f"{limits.COMMAS_IN_ARRAY:,}")
        try:
            items = _decode_array(text)
        except RecursionError:
            raise _too_deep() from None
        except msgspec.DecodeError:
            # A broken array stays whole: its lines are not records.
            if not _is_json(text.partition(b"\n")[0]):
                return [value]
        else:
            if len(items) > limits.RECORDS_IN_MESSAGE:
                raise _too_many()
            return list(map(bytes, items))
    if b"\n" not in text:
        return [value]
    if (uncut := ObjectLines.of(text)) and _is_json(uncut[0]):
        return uncut
    if _is_json(text):
        return [value]
    # Reading lines is twice as quick as splitting them.
    lines = list(islice(BytesIO(text), limits.RECORDS_IN_MESSAGE + 1))
    if len(lines) > limits.RECORDS_IN_MESSAGE:
        raise _too_many()
    lines = list(filterfalse(bytes.isspace, lines))
    return lines if any(line.lstrip().startswith(b"{") and _is_json(line) for line in lines) else [value]


def _sources(partition: int, offsets: object, positions: object) -> NDArray[np.void]:
    column = np.arange(offsets.start, offsets.stop) if isinstance(offsets, range) else np.asarray(offsets)
    sources = np.empty(len(column), SOURCE)
    sources["partition"], sources["offset"], sources["position"] = partition, column, positions
    return sources


def _to_be_cut(values: Sequence[bytes | BadRecord | None]) -> list[int]:
    """The places of the messages that may be other than one record. Mostly one look at them all shows that none is."""
    texts: Sequence[bytes] = values  # type: ignore[assignment]  # join refuses what isn't bytes
    with suppress(TypeError):
        if b"\n" not in texts[0] and b"\n" not in (whole := b"".join(texts)) and b"[" not in whole:
            return []
    return [
        at for at, value in enumerate(values) if not isinstance(value, bytes) or value[:1] != b"{" or _LINE_END in value
    ]


def unpack(topic: str, fetched: Iterable[Messages], labels: Labels | None = None) -> Iterator[Records]:
    """The records of the messages, a slice at a time. They keep their order, but each load's come apart."""
    if not labels:
        yield from _slices(topic, fetched)
        return
    for load, messages in _by_load(fetched, labels).items():
        for records in _slices(topic, messages):
            firsts = records.sources[records.sources["position"] == 0]
            places = {(partition, offset) for partition, offset, _ in firsts.tolist()}
            yield replace(records, labels={place: labels[place] for place in places & labels.keys()}, load=load)


def _by_load(fetched: Iterable[Messages], labels: Labels) -> dict[str, list[Messages]]:
    by_load: dict[str, list[Messages]] = defaultdict(list)
    for partition, offsets, values in fetched:
        places: dict[str, list[int]] = defaultdict(list)
        for at, offset in enumerate(offsets):
            places[label.load if (label := labels.get((partition, offset))) else ""].append(at)
        for load, own in places.items():
            by_load[load].append(Messages(partition, [offsets[at] for at in own], [values[at] for at in own]))
    return by_load


def _slices(topic: str, fetched: Iterable[Messages]) -> Iterator[Records]:
    parts: list[Sequence[bytes]] = []
    sources: list[NDArray[np.void]] = []
    faults: dict[int, BadRecord] = {}
    count = 0
    for more in _cut(fetched):
        faults.update((count + index, fault) for index, fault in more.faults.items())
        parts += more.parts
        sources.append(more.sources)
        count += len(more.sources)
        if count >= SLICE_RECORDS:
            yield Records(topic, joined(parts), np.concatenate(sources), faults)
            parts, sources, faults, count = [], [], {}, 0
    if count:
        yield Records(topic, joined(parts), np.concatenate(sources), faults)


class _Cut(NamedTuple):
    """The records of some messages. `sources` and `faults` run through all the parts."""

    parts: list[Sequence[bytes]]
    sources: NDArray[np.void]
    faults: dict[int, BadRecord]


def _cut(fetched: Iterable[Messages]) -> Iterator[_Cut]:
    for partition, offsets, values in fetched:
        for first in range(0, len(values), SLICE_RECORDS):
            span = slice(first, first + SLICE_RECORDS)
            yield from _cut_messages(partition, offsets[span], values[span])


def _cut_messages(partition: int, offsets: Sequence[int], values: Sequence[Any]) -> Iterator[_Cut]:
    """Those between the ones that need cutting are taken as they are, so that an odd message doesn't slow the rest."""
    parts: list[Sequence[bytes]] = []
    faults: dict[int, BadRecord] = {}
    counts = np.ones(len(values), np.int64)
    first = done = count = 0
    for at in _to_be_cut(values):
        if at > done:
            parts.append(values[done:at])
            count += at - done
        try:
            if isinstance(values[at], BadRecord):
                raise values[at]
            found = split_message(values[at] or b"")
        except BadRecord as fault:
            found, faults[count] = [b""], fault.with_traceback(None)
        parts.append(found)
        counts[at], count, done = len(found), count + len(found), at + 1
        if count >= SLICE_RECORDS or done == len(values):
            yield _Cut(parts, _sources_of(partition, offsets[first:done], counts[first:done]), faults)
            parts, faults, first, count = [], {}, done, 0
    if done < len(values):
        yield _Cut([*parts, values[done:]], _sources_of(partition, offsets[first:], counts[first:]), faults)


def _sources_of(partition: int, offsets: Sequence[int], counts: Integers) -> NDArray[np.void]:
    """Of messages that hold so many records each."""
    if (counts == 1).all():
        return _sources(partition, offsets, 0)
    positions = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return _sources(partition, np.repeat(offsets, counts), positions)
