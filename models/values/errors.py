"""The faults that the core reports, and how it quotes a value in a message."""

import json
from decimal import Decimal


class ConfigError(Exception):
    """The configuration is wrong, or can't price what is stored. The text names the key and the mend."""

    # What else is wrong with the same configuration.
    others: tuple[str, ...] = ()


class NewerFormat(Exception):
    """A later release wrote this data."""


class BadRecord(Exception):
    """A record that can't be rated. `cause` groups like faults, so it holds none of the record's own values."""

    def __init__(self, reason: str, cause: str, message: str) -> None:
        super().__init__(reason, cause, message)
        self.reason = reason
        self.cause = cause
        self.message = message

    def __str__(self) -> str:
        return self.message


def quoted(value: object) -> str:
    """A user's value on one short line, with its control characters escaped."""
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    if isinstance(value, str):
        return json.dumps(value[:60] + "…" * (len(value) > 60), ensure_ascii=False)
    text = str(value) if isinstance(value, Decimal) else json.dumps(value, default=str).strip('"')
    return text[:60] + "…" * (len(text) > 60)


def invalid(field: str, value: object, mend: str) -> BadRecord:
    if value is None:
        return BadRecord("invalid", f"{field} is missing", f"{field} is missing; {mend}.")
    return BadRecord("invalid", f"{field}: {mend}", f"{field} is {quoted(value)}; {mend}.")
