"""What can't be rated, with enough to find it, mend it and send it again."""

import base64
from typing import Annotated, Literal, NamedTuple, NotRequired, TypedDict

import msgspec

from ..values import limits
from ..values.errors import BadRecord
from .labels import Label

REASONS = ("malformed", "invalid", "too_large", "no_customer", "no_tariff", "no_rate", "future", "conflict", "archived")

# The partition of a record that came from a file, whose line stands in for its offset.
FILE = -1


class Place(TypedDict, total=False):
    """Where a record came from: a file's line, a Kafka message and the record's index in it, or both."""

    file: str
    line: int
    topic: str
    partition: int
    offset: int
    index: int


def place_of(source: Place) -> str:
    if "file" in source:
        return f"{'standard input' if source['file'] == '-' else source['file']}, line {source.get('line')}"
    place = f"{source.get('topic')}, partition {source.get('partition')}, offset {source.get('offset')}"
    return f"{place}, index {source['index']}" if source.get("index") else place


class RejectMessage(TypedDict):
    """A record that can't be rated. `cause` groups like faults, and `original` is fit to send again."""

    reason: Annotated[str, msgspec.Meta(examples=list(REASONS))]
    message: str
    cause: NotRequired[str]
    record: NotRequired[Literal["cdr", "factor"]]
    source: Place
    load: NotRequired[str]
    original: NotRequired[str]
    original_base64: NotRequired[str]


decode_reject = msgspec.json.Decoder(RejectMessage).decode


class Source(NamedTuple):
    """Where a record came from. `origin` is a topic or a file."""

    origin: str
    partition: int
    offset: int
    position: int = 0

    def as_json(self) -> Place:
        if self.partition == FILE:
            return {"file": self.origin, "line": self.offset}
        return {"topic": self.origin, "partition": self.partition, "offset": self.offset, "index": self.position}


class Reject(NamedTuple):
    """A record that can't be rated. `record` tells to which topic the original is to be sent again."""

    record: Literal["cdr", "factor"]
    fault: BadRecord
    source: Source
    original: bytes | None = None
    label: Label | None = None

    def as_json(self) -> RejectMessage:
        message: RejectMessage = {
            "reason": self.fault.reason,
            "message": self.fault.message,
            "cause": self.fault.cause,
            "record": self.record,
            "source": self.source.as_json(),
        }
        if self.label and (line := self.label.line_of(self.source.position)) is not None:
            message["source"] |= {"file": self.label.file, "line": line}
        if self.label and self.label.load:
            message["load"] = self.label.load
        # Escaping can make text six times as long, which still fits a Kafka message at this limit.
        if self.original is not None and len(self.original) <= limits.RECORD_BYTES:
            try:
                message["original"] = self.original.decode()
            except UnicodeDecodeError:
                message["original_base64"] = base64.b64encode(self.original).decode()
        return message

    @property
    def key(self) -> bytes:
        """Its place. A topic that someone made compacted takes no message without a key."""
        return "|".join(map(str, self.source)).encode(errors="replace")

    def encode(self) -> bytes:
        return msgspec.json.encode(self.as_json())
