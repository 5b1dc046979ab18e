"""A split's revisions on the billing topic."""

from typing import Any, NamedTuple

import msgspec
import orjson
import xxhash

from ..values.figures import hundredths
from ..values.formats import MARK
from ..values.keys import SplitKey

SCHEMA = 1
STATUSES = ("running", "final", "adjustment")


class Totals(NamedTuple):
    """Minutes are in hundredths."""

    calls: int = 0
    interstate: int = 0
    voip: int = 0
    intrastate: int = 0
    cents: int = 0

    def as_json(self) -> dict[str, Any]:
        calls, interstate, voip, intrastate, cents = self
        return {
            "calls": calls,
            "mou": {
                "interstate": hundredths(interstate),
                "voip": hundredths(voip),
                "intrastate": hundredths(intrastate),
            },
            "amount": hundredths(cents),
        }


class Priced(NamedTuple):
    """`lines` is JSON."""

    totals: Totals
    lines: bytes


class SplitState(msgspec.Struct, frozen=True, array_like=True):
    """What was last said of a split. `billed` is set from its period's close on."""

    revision: int
    totals: Totals
    digest: bytes
    billed: Totals | None

    def encode(self) -> bytes:
        return MARK + _encode(self)


class Revision(NamedTuple):
    key: bytes
    status: str
    message: bytes


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(SplitState).decode

NEVER_SENT = SplitState(0, Totals(), xxhash.xxh3_128_digest(b"[]"), None)


def decode_state(record: bytes) -> SplitState:
    return _decode(record[1:])


def revise(
    key: bytes, last: SplitState | None, priced: Priced, closed: bool
) -> tuple[SplitState | None, Revision | None]:
    """The split's new state and its message, each None if there is nothing new. `last` is None for a new split."""
    totals, digest = priced.totals, xxhash.xxh3_128_digest(priced.lines)
    if last is None:
        last = msgspec.structs.replace(NEVER_SENT, billed=Totals()) if closed else NEVER_SENT
    closing = closed and last.billed is None
    if digest == last.digest and not (closing and totals.calls):
        # An empty split has already gone out with its zeros, and its close adds no message.
        return msgspec.structs.replace(last, billed=totals) if closing else None, None
    status = "final" if closing else "running" if last.billed is None else "adjustment"
    state = SplitState(last.revision + 1, totals, digest, totals if closing else last.billed)
    customer, state_code, period, end_office = SplitKey.decode(key)
    message = {
        "schema": SCHEMA,
        "customer": customer,
        "state": state_code,
        "period": period,
        "end_office": end_office,
        "revision": state.revision,
        "status": status,
        **totals.as_json(),
        "change": Totals._make(map(int.__sub__, totals, last.totals)).as_json(),
    }
    if last.billed is not None:
        message["billed"] = last.billed.as_json()
    # The lines are JSON already. Joining also frees the spare room that orjson leaves in its result.
    return state, Revision(key, status, b"".join((orjson.dumps(message)[:-1], b',"lines":', priced.lines, b"}")))
