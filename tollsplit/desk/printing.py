"""A report's rows in the form that --output names."""

import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from decimal import Decimal

import orjson

from models.values.figures import hundredths

from ..console.output import Row, print_table, write_csv
from ..console.terminal import printable

_WIDTH = 100
_TITLES = {"mou": "Minutes"}


def figure(count: int) -> Decimal:
    """Of cents, or of hundredths of a minute."""
    return Decimal(hundredths(count))


def print_json(value: object) -> None:
    """Figures go out as text, as on the billing topic."""
    sys.stdout.write(orjson.dumps(value, default="{:f}".format).decode() + "\n")


def print_rows(
    output: str, names: Sequence[str], rows: Iterable[Row], *, title: str = "", total: Row | None = None
) -> None:
    """Only a table has the title and the total."""
    if output == "csv":
        write_csv(names, rows)
    elif output == "json":
        for row in rows:
            print_json(dict(zip(names, row, strict=True)))
    else:
        print_table(
            [_TITLES.get(name, name.replace("_", " ").capitalize()) for name in names], rows, title=title, footer=total
        )


def print_prose(text: str, lead: str = "") -> None:
    """Wrapped on a terminal only, so that a sentence in a file can be searched for."""
    if not sys.stdout.isatty():
        print(lead + printable(text))
        return
    width = max(min(shutil.get_terminal_size().columns, _WIDTH), len(lead) + 20)
    print(
        textwrap.fill(
            printable(text), width, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
        )
    )
