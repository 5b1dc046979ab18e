"""The `cumulative` column of an earlier run of `credits`, even after a spreadsheet has saved it again."""

import re
from collections.abc import Collection

from models.records.cdr import parse_customer
from models.values import fields
from models.values.errors import BadRecord, invalid, quoted

from ..readers import FileError, Kind, ReadOptions, open_file
from .credits import parse_quarter

_REQUIRED = ("quarter", "customer", "state", "cumulative")
_CREDITS = Kind("credit", "credit", (*_REQUIRED, "billed", "owed"), _REQUIRED, frozenset({"billed", "owed"}))

_SIGNS = re.compile(r"\((.+)\)|[-−](.+)|(.+)-")
_SPACES_AND_CURRENCY = re.compile(r"[\s$'\u2019]|USD")
# 1,234 and 1.234 read two ways, so a grouped figure needs its cents.
_FIGURE = re.compile(r"([0-9]{1,20}|[0-9]{1,3}(?:[.,][0-9]{3})+(?=[.,]))(?:[.,]([0-9]{1,2}))?")


def read_last_run(path: str, quarter: str, accounts: Collection[tuple[str, str]]) -> dict[tuple[str, str], int]:
    """Cents by customer and state. Anything doubtful stops the run, because a missed row is credited twice."""
    found: dict[tuple[str, str], int] = {}
    quarters: set[str] = set()
    try:
        with open_file(path, _CREDITS, ReadOptions()) as file:
            for records in file.records():
                for index in range(len(records.texts)):
                    try:
                        row = records.fields(index)
                        quarters.add(own := parse_quarter("quarter", fields.present(row.get("quarter"))))
                        if own == quarter:
                            found[_account(row, accounts, found)] = _cumulative(row)
                    except BadRecord as fault:
                        raise FileError(f"{file.name}, line {records.source(index).offset}: {fault}") from None
    except FileError as error:
        if "header" not in error.message:
            raise
        raise FileError(
            f"{path}: this is not a run of credits; give the last run's --output csv or json, "
            f"with its columns {', '.join(_REQUIRED)}."
        ) from None
    if not quarters:
        raise FileError(
            f"{path}: it holds no rows; give the last run's output, and never write the new run over it. "
            "On a quarter's first run, leave out --less."
        )
    if quarter not in quarters:
        raise FileError(f"{path}: it is for {', '.join(sorted(quarters))}; give the last run for {quarter}.")
    return found


def _account(
    row: fields.Fields, accounts: Collection[tuple[str, str]], seen: Collection[tuple[str, str]]
) -> tuple[str, str]:
    customer, state = (
        parse_customer(row.get("customer")),
        fields.required("state", fields.state_code(row.get("state")), "give the run as it was written"),
    )
    # Our CSV puts an apostrophe before text that a spreadsheet would take for a formula.
    account = (customer, state) if (customer, state) in accounts else (customer.removeprefix("'"), state)
    whose = f"customer {quoted(customer)} in {state}"
    if account not in accounts:
        mend = "give a run made from the same topics or from an earlier save of them"
        raise BadRecord("invalid", "unknown account", f"{whose} has no closed split in this quarter; {mend}.")
    if account in seen:
        raise BadRecord("invalid", "repeated account", f"{whose} is here twice; give the last run alone.")
    return account


def _cumulative(row: fields.Fields) -> int:
    cents = _cents("cumulative", row)
    if "billed" in row and "owed" in row and _cents("owed", row) - _cents("billed", row) != cents:
        raise invalid("cumulative", row["cumulative"], "that isn't owed less billed; give the run as it was written")
    return cents


def _cents(name: str, row: fields.Fields) -> int:
    text = _SPACES_AND_CURRENCY.sub("", str(row.get(name)))
    negative = _SIGNS.fullmatch(text)
    figure = _FIGURE.fullmatch("".join(negative.groups("")) if negative else text)
    if figure is None:
        raise invalid(name, row.get(name), "give dollars and cents, such as -1234.50")
    cents = int(re.sub("[.,]", "", figure[1]) + (figure[2] or "").ljust(2, "0"))
    return -cents if negative else cents
