"""The desk's commands run in process, over the billing messages of an in-process ledger."""

import csv
import io
import json
from decimal import Decimal

from click.testing import CliRunner

from tests.support.records import CONFIG, NEWARK, TOLL_FREE, Books, cdr, factor, state, write_jsonl
from tollsplit.cli import main

KEY = "0288|NY|2026-03|ALBYNYSSDS0"
COMPANY = factor("c1", "pvu_company", 10)
CLOSE = {"close": "2026-03"}

MORE_RATES = """
[[states.NY.rates]]
element = "transport"
effective = 2011-01-01
unit = "minute_mile"
route = "tandem"
interstate = "0.0003"
intrastate = "0.0009"

[[states.NY.rates]]
element = "query"
effective = 2011-01-01
unit = "query"
interstate = "0.02"
intrastate = "0.05"
"""
OHIO = state("OH", "citizens") + '[end_offices.CLMB]\nstate = "OH"\n'
TWO_STATES = state() + MORE_RATES + OHIO + '[end_offices.ALBYNYSSDS0]\nstate = "NY"\nmiles = 12\nbilling_percent = 50\n'
COLUMBUS = {"end_office": "CLMB", "called": "6145550100", "calling": "2165550100"}


def run(*arguments, status=0, input=None):
    result = CliRunner().invoke(main, list(map(str, arguments)), input=input, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def csv_rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def json_rows(text):
    return [json.loads(line) for line in text.splitlines()]


def total(rows, column="amount"):
    return sum(Decimal(row[column]) for row in rows)


def correction(id, percent, name="pvu_customer", **fields):
    return factor(
        id, name, percent, **{"kind": "correction", "effective": "2026-03-01", "received": "2026-04-20"} | fields
    )


class Saved:
    """What the topics would hold after each step of (cdrs, factors), as files and the options that name them."""

    def __init__(self, folder, *steps, config=CONFIG):
        with Books(config) as books:
            for cdrs, factors in steps:
                books.send(cdrs, factors)
        self.billing, self.decisions = books.billing, books.decisions
        self.last = list({(m["customer"], m["state"], m["period"], m["end_office"]): m for m in self.billing}.values())
        self.file = write_jsonl(folder / "billing.jsonl", self.billing)
        self.cdrs = write_jsonl(folder / "cdrs.jsonl", [record for cdrs, _ in steps for record in cdrs])
        (folder / "config.toml").write_text(config)
        self.config = ["--config", folder / "config.toml"]
        self.events = ["--factors", write_jsonl(folder / "events.jsonl", [e for _, events in steps for e in events])]
        self.decided = ["--factors", write_jsonl(folder / "decisions.jsonl", self.decisions)]

    def run(self, *arguments, **options):
        return run(*arguments, "--from", self.file, **options)


def mixed_month(folder):
    """Two customers and states, every unit of rate, a close, and then a correction, a void and a late call."""
    cdrs = [
        cdr("a", seconds=600_000),
        cdr("b", seconds=12_345.6, calling=NEWARK, route="tandem"),
        cdr("c", seconds=7_001, calling="anonymous", start="2026-03-20T12:00:00Z"),
        cdr("d", seconds=999, direction="originating", calling="5185550111", called=TOLL_FREE),
        cdr("e", seconds=45_000, end_office="TROY"),
        cdr("f", seconds=90_000, customer="0222"),
        cdr("g", seconds=30_000, **COLUMBUS),
        cdr("h", seconds=60_000, start="2026-04-02T12:00:00Z"),
        cdr("i", seconds=60_000, start="2026-02-02T12:00:00Z"),
    ]
    refused = factor("late", state="OH", percent=35)
    later = [cdr("e", seconds=45_000, end_office="TROY", void=True), cdr("j", seconds=6_000, customer="0333")]
    return Saved(
        folder,
        (cdrs, [factor(), COMPANY, factor("p1", "piu", 30), refused]),
        ([], [CLOSE]),
        (later, [correction("fix", 55)]),
        config=TWO_STATES,
    )
