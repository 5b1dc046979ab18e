"""Command-line values, checked by the parsers that check records."""

from collections.abc import Callable
from typing import Any

import click

from models.records.cdr import parse_customer
from models.values import fields
from models.values.errors import BadRecord, invalid
from models.values.keys import SplitKey
from models.values.periods import parse_period

from ..console.options import Command
from ..console.terminal import printable
from .credits import parse_quarter


class Parsed(click.ParamType):
    def __init__(self, name: str, parse: Callable[[str], object]) -> None:
        self.name = name
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> object:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except BadRecord as fault:
            self.fail(printable(str(fault)), param, ctx)


def _state(text: str) -> str:
    return fields.required("state", fields.state_code(text), "give its two-letter code, such as NY")


def parse_key(text: str) -> SplitKey:
    if (typed := SplitKey.parse(text)) is None:
        raise invalid(
            "the key", text, "give customer|state|period|end_office in quotes, such as '0288|NY|2026-03|ALB1'"
        )
    customer, state, period, office = typed
    return SplitKey(parse_customer(customer), _state(state), parse_period("period", period), office.strip())


CUSTOMER = Parsed("code", parse_customer)
STATE = Parsed("state", _state)
PERIOD = Parsed("yyyy-mm", lambda text: parse_period("period", text))
QUARTER = Parsed("quarter", lambda text: parse_quarter("quarter", text))
DAY = Parsed("yyyy-mm-dd", lambda text: fields.day("the day", text))
POINTS = Parsed("number", lambda text: fields.percent_bp("the value", text.strip().removesuffix("%") + "%"))
KEY = Parsed("key", parse_key)


def output_option(*more: str) -> Callable[[Command], Command]:
    forms = click.Choice(["table", "csv", "json", *more], case_sensitive=False)
    return click.option("--output", type=forms, default="table", show_default=True, help="json is one object a line.")
