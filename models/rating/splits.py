"""A split's revisions on the billing topic."""

from typing import NamedTuple

import msgspec
import xxhash

from ..records import billing
from ..records.billing import PackedMessage, Status, Totals
from ..values.formats import MARK
from ..values.keys import SplitKey


class Priced(NamedTuple):
    """A split as it is priced now: its totals, and its lines as JSON."""

    totals: Totals
    lines: bytes


class SplitState(msgspec.Struct, frozen=True, array_like=True, omit_defaults=True):
    """What was last said of a split. `billed` is set while its period is closed."""

    revision: int
    totals: Totals
    digest: bytes
    billed: Totals | None
    reopened: bool = False

    def encode(self) -> bytes:
        return MARK + _encode(self)


class Revision(NamedTuple):
    """A message for the billing topic, with its key."""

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
    closing, reopening = closed and last.billed is None, not closed and last.billed is not None
    billed = totals if closing else last.billed if closed else None
    # An empty split has already gone out with its zeros. Its status is news only if something was once billed for it.
    has_new_status = (closing or reopening) and (totals.calls or last.reopened or (last.billed and last.billed.calls))
    if not has_new_status and _says_the_same(last, priced, digest):
        return msgspec.structs.replace(last, billed=billed) if closing or reopening else None, None
    status: Status = "final" if closing else "adjustment" if closed else "running"
    state = SplitState(last.revision + 1, totals, digest, billed, reopened=not closed and (reopening or last.reopened))
    split, figures = SplitKey.decode(key), totals.as_figures()
    message = PackedMessage(
        customer=split.customer,
        state=split.state,
        period=split.period,
        end_office=split.end_office,
        revision=state.revision,
        status=status,
        calls=figures.calls,
        mou=figures.mou,
        amount=figures.amount,
        change=totals.change_from(last.totals),
        billed=billed.as_figures() if billed and status == "adjustment" else msgspec.UNSET,
        lines=msgspec.Raw(priced.lines),
    )
    return state, Revision(key, status, billing.encode(message))


def _says_the_same(last: SplitState, priced: Priced, digest: bytes) -> bool:
    """Whether the last message still holds. One that has no spans and units isn't revised just to add them."""
    if digest == last.digest or priced.totals != last.totals:
        return digest == last.digest
    lines = billing.decode_lines(priced.lines)
    for line in lines:
        line.spans = ()
        for charge in line.charges:
            charge.unit = None
    return xxhash.xxh3_128_digest(billing.encode(lines)) == last.digest
