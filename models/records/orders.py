"""Orders on the factors topic: to close a period, to reopen one, to undo a load, and to resend the bills."""

import re
from difflib import get_close_matches
from typing import Annotated, Required, TypedDict

import msgspec

from ..values import fields
from ..values.errors import BadRecord, quoted
from ..values.periods import parse_period
from .field_types import KEY_TEXT, STATE, TEXT, WHOLE, among, lenient, matching

ORDERS = ("close", "reopen", "undo", "resend")

By = Annotated[object, lenient("Who sent it.", TEXT, WHOLE, optional=True)]
_Period = Annotated[object, lenient("The bill period.", matching("[0-9]{4}-(0[1-9]|1[0-2])"))]

# What people write when they mean to narrow an order. "" is for those by which none can be narrowed.
_OTHER_NAMES = {
    **dict.fromkeys(("customer", "cust", "carrier", "cic", "ixc", "acna", "ocn", "client"), "customer"),
    **dict.fromkeys(("account", "acct", "ban"), "customer"),
    **dict.fromkeys(("state", "st", "jurisdiction", "province", "region"), "state"),
    **dict.fromkeys(("endoffice", "office", "clli"), ""),
}
_HARMLESS = ("status", "start", "stamp", "amount", "count", "reason")
_ENDINGS = re.compile(r"(codes?|cd|abbr|ids?|names?|numbers?|num|nbr|no|s)$")
_PARTS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")


class _Narrowed(TypedDict, total=False):
    customer: Annotated[object, lenient("By default every customer.", KEY_TEXT, WHOLE, optional=True)]
    state: Annotated[object, lenient("By default every state.", STATE, optional=True)]
    by: By


class CloseMessage(_Narrowed):
    """The close of a bill period."""

    close: Required[_Period]


class ReopenMessage(_Narrowed):
    """The reopening of a closed bill period."""

    reopen: Required[_Period]


class UndoMessage(TypedDict, total=False):
    """The undoing of a load of CDRs."""

    undo: Required[Annotated[object, lenient("The load's id.", TEXT)]]
    by: By


class ResendMessage(TypedDict, total=False):
    """The order to emit each split's last revision again."""

    resend: Required[Annotated[object, lenient("What to resend.", among(["billing"]))]]
    by: By


class PeriodOrder(msgspec.Struct, frozen=True):
    """A close or a reopen. An empty customer or state means all of them."""

    period: str
    customer: str = ""
    state: str = ""
    by: str = ""

    def as_json(self) -> dict[str, str]:
        """The order as the factors topic takes it."""
        named = {
            type(self).__name__.lower(): self.period,
            "customer": self.customer,
            "state": self.state,
            "by": self.by,
        }
        return {name: value for name, value in named.items() if value}


class Close(PeriodOrder, frozen=True):
    """The end of a period's billing. Later changes are adjustments."""


class Reopen(PeriodOrder, frozen=True):
    """A closed period's return to running."""


class Undo(msgspec.Struct, frozen=True):
    """The taking back of all that one load sent."""

    load: str
    by: str = ""

    def as_json(self) -> dict[str, str]:
        return {"undo": self.load} | ({"by": self.by} if self.by else {})


class Resend(msgspec.Struct, frozen=True):
    """The repair of a billing topic that has lost bills."""

    by: str = ""

    def as_json(self) -> dict[str, str]:
        return {"resend": "billing"} | ({"by": self.by} if self.by else {})


AnyOrder = Close | Reopen | Undo | Resend


def parse_order(word: str, record: fields.Fields) -> AnyOrder:
    """The order that one of ORDERS names."""
    by = fields.text("by", record.get("by"))
    if word == "undo":
        return Undo(fields.code(word, record[word]), by)
    if word == "resend":
        fields.choice(word, record[word], ("billing",))
        return Resend(by)
    period = parse_period(word, record[word])
    for key, value in record.items():
        meant = mistaken_for(key)
        if meant is not None and fields.present(value) is not None and fields.present(record.get(meant)) is None:
            mend = f"write {meant}, or leave it out" if meant else "only customer and state can, so leave it out"
            raise BadRecord(
                "invalid",
                f"a {word} has a key that can't narrow it",
                f"{quoted(key)} doesn't narrow a {word}, which would reach further than was meant; {mend}.",
            )
    narrowing = fields.customer_code(record.get("customer")), fields.state_code(record.get("state"))
    return (Close if word == "close" else Reopen)(period, *narrowing, by)


def mistaken_for(key: str) -> str | None:
    """Which of customer and state a key seems to mean: "" for another narrowing, and None if it seems harmless."""
    word = re.sub(r"[\W_]", "", key.casefold())
    if key in ("customer", "state") or word in _HARMLESS:
        return None
    for part in (word, *map(str.casefold, _PARTS.findall(key))):
        if (stem := _ENDINGS.sub("", part)) in _OTHER_NAMES:
            return _OTHER_NAMES[stem]
    spelt_like = get_close_matches(word, ("customer", "carrier", "state"), 1, 0.75)
    inside = [name for name in ("customer", "carrier") if name in word] + ["state"] * word.endswith("state")
    return next((_OTHER_NAMES[name] for name in spelt_like + inside), None)
