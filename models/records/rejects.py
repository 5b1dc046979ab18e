"""What can't be rated, with enough to find it, mend it and send it again."""

import base64
from typing import Any, NamedTuple

import orjson

from ..values import limits
from ..values.errors import BadRecord

REASONS = ("malformed", "invalid", "too_large", "no_tariff", "no_rate", "future", "conflict", "archived")

# The partition of a record that came from a file, whose line stands in for its offset.
FILE = -1


class Source(NamedTuple):
    origin: str
    partition: int
    offset: int
    position: int = 0

    def as_json(self) -> dict[str, Any]:
        if self.partition == FILE:
            return {"file": self.origin, "line": self.offset}
        return {"topic": self.origin, "partition": self.partition, "offset": self.offset, "index": self.position}


class Reject(NamedTuple):
    """`record` is "cdr" or "factor": it tells where the original is to be sent again."""

    record: str
    fault: BadRecord
    source: Source
    original: bytes | None = None

    def as_json(self) -> dict[str, Any]:
        message = {
            "reason": self.fault.reason,
            "message": self.fault.message,
            "cause": self.fault.cause,
            "record": self.record,
            "source": self.source.as_json(),
        }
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
        return orjson.dumps(self.as_json())
