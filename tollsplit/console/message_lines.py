"""A message of the billing, decisions or rejects topic as one line for a person."""

import json
from collections.abc import Callable
from typing import Any

import msgspec
from rich.text import Text

from models.records.billing import Summary
from models.records.decision_messages import Answer
from models.records.rejects import RejectMessage, place_of
from streams.topics.latest import Message

from .terminal import printable

Json = dict[str, Any]
Parts = list[tuple[str, str]]

_COLOURS = {
    "running": "cyan",
    "final": "green",
    "adjustment": "yellow",
    "accepted": "green",
    "refused": "red",
    "withdrawn": "yellow",
}


def decoded(message: Message) -> Json | None:
    """A message's content, or None unless it is a JSON object."""
    try:
        found = msgspec.json.decode(message.value or b"")
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None
    return found if isinstance(found, dict) else None


def line_of(kind: str, message: Json) -> Text:
    """A message as one line. One that hasn't its topic's shape is shown as JSON."""
    try:
        parts = _PARTS[kind](message)
    except msgspec.ValidationError:
        parts = [(json.dumps(message), "")]
    return Text(" ").join(Text(printable(text), style) for text, style in parts)


def _billing(message: Json) -> Parts:
    split = msgspec.convert(message, Summary)
    mou, change = split.mou, split.change.amount if split.change else "0.00"
    return [
        (f"{split.customer} {split.state} {split.period} {split.end_office or '-':<11}", "bold"),
        (f"r{split.revision:<3}", "dim"),
        (f"{split.status:<10}", _COLOURS[split.status]),
        (f"{split.calls:>7,} {'call ' if split.calls == 1 else 'calls'}", ""),
        (f"{'$' + split.amount:>10}", "bold"),
        (f"({'' if change.startswith('-') else '+'}{change})", ""),
        (f" MOU {mou.interstate} interstate, {mou.voip} voip, {mou.intrastate} intrastate", "dim"),
    ]


def _decision(message: Json) -> Parts:
    decision = msgspec.convert(message, Answer)
    return [(f"{decision['status']:<8}", _COLOURS.get(decision["status"], "")), (decision["message"], "")]


def _reject(message: Json) -> Parts:
    reject = msgspec.convert(message, RejectMessage)
    source = reject["source"]
    where = f"{source.get('topic')} partition {source.get('partition')}, offset {source.get('offset')}"
    return [
        (f"{reject['reason']:<9}", "red"),
        (reject["message"], ""),
        (f"({place_of(source) if 'file' in source else where})", "dim"),
    ]


_PARTS: dict[str, Callable[[Json], Parts]] = {"billing": _billing, "decisions": _decision, "rejects": _reject}
KINDS = tuple(_PARTS)
