"""Fills the templates. They escape every value, so users' text stays text."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from functools import cache
from importlib.resources import files
from itertools import groupby
from typing import NamedTuple
from urllib.parse import urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from models.rating.announcements import FACTOR_NAMES
from models.rating.arithmetic import share_out
from models.records.billing import Totals
from models.tariff.config import Config, names_in
from models.values import wording
from models.values.figures import percent, trimmed
from models.values.traffic import JURISDICTIONS
from models.values.wording import counted, month_name

from ..console.output import shown
from ..desk.splits import Split, added, overall_status
from ..desk.statement import accounts, days_of_period


class Share(NamedTuple):
    """One jurisdiction's part of a bar. `width` and `label` are percentages that add up to 100 across the three."""

    jurisdiction: str
    name: str
    minutes: int
    width: str
    label: str


def shares(totals: Totals) -> list[Share]:
    weights = totals.interstate, totals.voip, totals.intrastate
    widths, labels = (share_out(whole * any(weights), weights) for whole in (10_000, 1_000))
    return [
        Share(name, wording.JURISDICTION_NAMES[name], minutes, percent(width), f"{trimmed(label, 1, 1)}%")
        for name, minutes, width, label in zip(JURISDICTIONS, weights, widths, labels, strict=True)
    ]


def link(path: str, **query: object) -> str:
    """Users' text goes in the query, where no "/" or ".." in it can change the path."""
    given = {name: value for name, value in query.items() if value}
    return f"{path}?{urlencode(given)}" if given else path


def tenths(percentage: str) -> int:
    """Which of the classes of `scale_style` is nearest."""
    return min(round(Decimal(percentage) * 10), 1_000)


def scale_style() -> str:
    """A class for each width and each place from the left, since the content security policy bars style attributes."""
    return "".join(f".w{n}{{width:{trimmed(n, 1)}%}}.l{n}{{left:{trimmed(n, 1)}%}}" for n in range(1_001))


@cache
def paper_style() -> Markup:
    """The style of a statement or an invoice, each of which is one file."""
    return Markup(files(__package__).joinpath("templates", "paper.css").read_text("utf-8"))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters |= {
        "dollars": wording.dollars,
        "minutes": wording.minutes,
        "grouped": wording.grouped,
        "tenths": tenths,
        "shown": shown,
        "signed": wording.signed,
        "counted": counted,
        "of_bp": wording.of_bp,
        "thousands": "{:,}".format,
        "month_name": month_name,
        "mou": lambda totals: (totals.interstate + totals.voip + totals.intrastate) // 100,
        "jurisdiction_name": wording.JURISDICTION_NAMES.get,
        "status_name": wording.STATUS_NAMES.get,
        "factor_name": FACTOR_NAMES.get,
        "traffic_name": wording.traffic_name,
    }
    environment.globals |= {
        "link": link,
        "paper_style": paper_style,
        "shares": shares,
        "days": wording.days,
        "beside_name": wording.beside_name,
    }
    environment.tests["figure"] = lambda cell: isinstance(cell, int | Decimal)
    return environment


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)


def render_statement(
    period: str,
    splits: Iterable[Split],
    config: Config | None,
    today: date,
    *,
    company: str = "",
    by_office: bool = False,
    stale: str = "",
) -> str:
    """One document with a sheet for each customer."""
    sheets = []
    for customer, grouped in groupby(accounts(splits), key=lambda account: account.customer):
        states = list(grouped)
        closed = [account for account in states if account.billed is not None]
        sheets.append(
            {
                "customer": customer,
                "days": days_of_period([split for account in states for split in account.splits], config),
                "states": [
                    (account, accounts(account.splits, by_office=True) if by_office else []) for account in states
                ],
                "totals": added(account.totals for account in states),
                "status": overall_status(account.status for account in states),
                "billed": added(account.billed for account in closed if account.billed) if closed == states else None,
            }
        )
    company = company or (config.company.name if config else "")
    values = {"period": period, "sheets": sheets, "company": company, "today": today, "config": config, "stale": stale}
    return render("statement.html", names=names_in(config), **values)
