"""A message of the billing, decisions or rejects topic as one line for a person."""

import json
from collections.abc import Callable
from typing import Any

import orjson
from rich.text import Text

from streams.topics.follow import Message

from .terminal import printable

Json = dict[str, Any]
Parts = list[tuple[str, str]]

_COLOURS = {"running": "cyan", "final": "green", "adjustment": "yellow", "accepted": "green", "refused": "red"}


def decoded(message: Message) -> Json | None:
    """None unless it is a JSON object."""
    try:
        found = orjson.loads(message.value or b"")
    except orjson.JSONDecodeError:
        return None
    return found if isinstance(found, dict) else None


def line_of(kind: str, message: Json) -> Text:
    """A message that hasn't its topic's shape is shown as JSON."""
    try:
        parts = _PARTS[kind](message)
    except (KeyError, TypeError, ValueError, AttributeError):
        parts = [(json.dumps(message), "")]
    return Text(" ").join(Text(printable(text), style) for text, style in parts)


def _billing(split: Json) -> Parts:
    mou, change = split["mou"], split["change"]["amount"]
    return [
        (f"{split['customer']} {split['state']} {split['period']} {split['end_office'] or '-':<11}", "bold"),
        (f"r{split['revision']:<3}", "dim"),
        (f"{split['status']:<10}", _COLOURS.get(split["status"], "")),
        (f"{split['calls']:>7,} {'call ' if split['calls'] == 1 else 'calls'}", ""),
        (f"{'$' + split['amount']:>10}", "bold"),
        (f"({'' if change.startswith('-') else '+'}{change})", ""),
        (f" MOU {mou['interstate']} interstate, {mou['voip']} voip, {mou['intrastate']} intrastate", "dim"),
    ]


def _decision(decision: Json) -> Parts:
    return [(f"{decision['status']:<8}", _COLOURS.get(decision["status"], "")), (f"{decision['message']}", "")]


def _reject(reject: Json) -> Parts:
    source = reject["source"]
    return [
        (f"{reject['reason']:<9}", "red"),
        (f"{reject['message']}", ""),
        (f"({source['topic']} partition {source['partition']}, offset {source['offset']})", "dim"),
    ]


_PARTS: dict[str, Callable[[Json], Parts]] = {"billing": _billing, "decisions": _decision, "rejects": _reject}
KINDS = tuple(_PARTS)
