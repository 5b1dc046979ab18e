"""A split's revisions on the billing topic."""

from typing import NamedTuple

import msgspec
import xxhash
from msgspec.structs import astuple

from ..records import billing
from ..records.billing import Change, PackedMessage, Status, Totals
from ..values.formats import MARK
from ..values.keys import SplitKey


class Priced(NamedTuple):
    """A split as it is priced now: its totals, and its lines as JSON."""

    totals: Totals
    lines: bytes


class SplitState(msgspec.Struct, frozen=True, array_like=True, omit_defaults=True):
    """What was last said of a split. `billed` is set while its period is closed. Older records have no `status`."""

    revision: int
    totals: Totals
    digest: bytes
    billed: Totals | None
    reopened: bool = False
    status: Status | None = None

    def encode(self) -> bytes:
        try:
            return MARK + _encode(self)
        except OverflowError:
            # MessagePack has no number past 64 bits, so they go as text.
            fields = [list(map(str, each)) if isinstance(each, Totals) else each for each in astuple(self)]
            return MARK + _encode(fields)


class Revision(NamedTuple):
    """A message for the billing topic, with its key."""

    key: bytes
    status: str
    message: bytes


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(SplitState).decode

NEVER_SENT = SplitState(0, Totals(), xxhash.xxh3_128_digest(b"[]"), None)


def decode_state(record: bytes) -> SplitState:
    try:
        return _decode(record[1:])
    except msgspec.ValidationError:
        fields = msgspec.msgpack.decode(record[1:])
        return msgspec.convert(
            [list(map(int, each)) if isinstance(each, list) else each for each in fields], SplitState
        )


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
    state = SplitState(last.revision + 1, totals, digest, billed, not closed and (reopening or last.reopened), status)
    return state, _revision(key, state, status, totals.change_from(last.totals), priced.lines)


def resent(key: bytes, last: SplitState, priced: Priced) -> Revision:
    """The last revision again. Its `change` is nothing, so that a consumer that adds changes up stays right."""
    status: Status = "running"
    if last.billed:
        status = last.status or ("final" if last.billed == last.totals else "adjustment")
    return _revision(key, last, status, last.totals.change_from(last.totals), priced.lines, is_resent=True)


def _revision(
    key: bytes, state: SplitState, status: Status, change: Change, lines: bytes, *, is_resent: bool = False
) -> Revision:
    split, figures = SplitKey.decode(key), state.totals.as_figures()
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
        change=change,
        billed=state.billed.as_figures() if state.billed and status == "adjustment" else msgspec.UNSET,
        resent=is_resent or msgspec.UNSET,
        lines=msgspec.Raw(lines),
    )
    return Revision(key, status, billing.encode(message))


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
