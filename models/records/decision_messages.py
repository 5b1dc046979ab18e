"""The messages of the decisions topic."""

from typing import Literal, NotRequired, TypedDict, final

import msgspec

from ..values.errors import BadRecord
from ..values.fields import Fields
from ..values.traffic import Direction
from .field_types import Day, Period


class Answer(TypedDict):
    """What every decision has. `message` is in words that can go to a customer."""

    status: Literal["accepted", "refused", "withdrawn"]
    reason: NotRequired[str]
    by: NotRequired[str]
    message: str


# Another report, and days on which it and this one compete. With no `through` they have no end.
Rival = TypedDict(
    "Rival",
    {"id": str, "percent": str, "from": Day, "through": NotRequired[Day], "direction": NotRequired[Direction]},
)


@final
class FactorDecision(Answer):
    """What became of a factor: the event's own fields, and the tariff's answer."""

    id: str
    factor: Literal["piu", "piu_toll_free", "pvu_customer", "pvu_company"]
    customer: NotRequired[str]
    state: str
    percent: str
    received: Day
    kind: Literal["update", "initial", "correction"]
    effective: NotRequired[Day]
    requested_effective: NotRequired[Day]
    through: NotRequired[Day]
    direction: NotRequired[Direction]
    basis: NotRequired[str]
    reference: NotRequired[str]
    version: NotRequired[int]
    void: NotRequired[bool]
    retroactive: NotRequired[bool]
    displaces: NotRequired[list[Rival]]
    outranked_by: NotRequired[list[Rival]]
    warning: NotRequired[str]
    citation: NotRequired[str]
    retain_until: Day
    decided_again: NotRequired[bool]


class PassedOver(TypedDict):
    """The customers of one state and bill day, whose period had not ended. `ends` is its last day."""

    state: str
    bill_day: int
    ends: Day


@final
class CloseDecision(Answer):
    """What became of a close."""

    close: Period
    customer: NotRequired[str]
    state: NotRequired[str]
    passed_over: list[PassedOver]


@final
class ReopenDecision(Answer):
    """What became of a reopen."""

    reopen: Period
    customer: NotRequired[str]
    state: NotRequired[str]


@final
class UndoDecision(Answer):
    """What became of the order to undo a load."""

    undo: str


DecisionMessage = FactorDecision | CloseDecision | ReopenDecision | UndoDecision

_BY_WORD: dict[str, type[DecisionMessage]] = {"close": CloseDecision, "reopen": ReopenDecision, "undo": UndoDecision}


def subject_of(decision: Fields) -> str:
    """What a decision is about: "close", "reopen", "undo" or "factor"."""
    return next((word for word in _BY_WORD if word in decision), "factor")


def subject_key(message: Fields) -> tuple[object, ...]:
    """What an event and its decision have in common, each as we write it."""
    word = subject_of(message)
    return word, *(message.get(name) for name in (word, "customer", "state", "id", "version", "void"))


def read_decision(record: Fields) -> DecisionMessage:
    try:
        return msgspec.convert(record, _BY_WORD.get(subject_of(record), FactorDecision))
    except msgspec.ValidationError as error:
        raise BadRecord("malformed", "not a decision", f"this is not a decision ({error}).") from None


def is_noteworthy(decision: DecisionMessage) -> bool:
    """Whether it may not be what its sender expected: refused, in part or whole, or with a warning."""
    return decision["status"] == "refused" or bool(decision.get("passed_over") or decision.get("warning"))


def decision_key(decision: DecisionMessage) -> bytes:
    parts = ("customer", "state", "reopen" if "reopen" in decision else "close", "undo" if "undo" in decision else "id")
    return "|".join(str(decision.get(name, "")) for name in parts).encode()
