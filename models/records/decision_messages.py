"""The messages of the decisions topic."""

from typing import Literal, NotRequired, TypedDict, final

import msgspec

from ..values.errors import BadRecord
from ..values.fields import Fields
from ..values.traffic import Direction
from .field_types import Day, Period


class Answer(TypedDict):
    """What every decision has. `message` is in words that can go to a customer."""

    status: Literal["accepted", "refused"]
    message: str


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
    retroactive: NotRequired[bool]
    reason: NotRequired[str]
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
    reason: NotRequired[str]
    passed_over: list[PassedOver]


DecisionMessage = FactorDecision | CloseDecision


def read_decision(record: Fields) -> DecisionMessage:
    try:
        if "close" in record:
            return msgspec.convert(record, CloseDecision)
        return msgspec.convert(record, FactorDecision)
    except msgspec.ValidationError as error:
        raise BadRecord("malformed", "not a decision", f"this is not a decision ({error}).") from None


def decision_key(decision: DecisionMessage) -> bytes:
    return "|".join(str(decision.get(name, "")) for name in ("customer", "state", "close", "id")).encode()
