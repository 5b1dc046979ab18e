"""Names, dates, a whole bill and usage by day, as the desk shows them."""

import json
import os
import pty
import subprocess
import sys
from decimal import Decimal

import pytest

from tests.models.study.test_days import traffic, weekly
from tests.support.desk import CLOSE, KEY, Saved, correction, csv_rows, json_rows, run, total
from tests.support.invoicing import NAMED, NAMES
from tests.support.kafka import wait_for
from tests.support.records import NEWARK, cdr, factor, state
from tests.tollsplit.clerk.conftest import Office

MARCH = ("--period", "2026-03")
BY_THE_MILE = """
[[states.NY.rates]]
element = "transport"
effective = 2011-01-01
unit = "minute_mile"
end_office = "ALBYNYSSDS0"
count = 2
interstate = "0.0003"
voip = "0.0001"
intrastate = "0.0009"
[end_offices.ALBYNYSSDS0]
state = "NY"
vh = [5000, 1400]
tandem_vh = [5030, 1411]
[[end_offices.ALBYNYSSDS0.changes]]
effective = 2026-03-20
billing_percent = 50
"""
DEARER = '[[states.NY.rates]]\nelement = "local_switching"\neffective = 2026-03-16\ninterstate = 1\nintrastate = 2\n'


@pytest.fixture
def real(tmp_path):
    calls = [cdr(seconds=600_000), cdr("b", seconds=60_000, calling=NEWARK, start="2026-03-25T12:00:00Z")]
    calls += [cdr("c", seconds=60_000, calling=""), cdr("d", seconds=60_000, calling="", end_office="TROY")]
    steps = (calls, [factor(), factor("p", "piu", 90), CLOSE]), ([], [correction("fix", 55)])
    return Saved(tmp_path, *steps, config=state() + BY_THE_MILE + NAMES)


@pytest.mark.parametrize(
    "command",
    [
        ("statement", *MARCH),
        ("statement", *MARCH, "--output", "html"),
        ("credits", "--quarter", "2026Q1"),
        ("explain", KEY),
        ("explain", "--customer", 288, *MARCH),
        ("audit", *MARCH),
        ("factor", "list"),
    ],
)
def test_a_report_for_people_has_the_name_and_one_for_programs_has_the_bare_code(real, command):
    assert "Łódź Long Lines" in real.run(*command, *real.config).stdout
    assert "Łódź" not in real.run(*command, *real.config, "--output", "csv").stdout


def test_rate_shows_the_name(real):
    assert "0288 Łódź Long Lines   NY" in run("rate", *real.config, real.cdrs).stdout


def test_a_split_shows_both_ends_its_count_and_whose_rate_it_is(real):
    shown = real.run("explain", KEY, *real.config, *real.decided).stdout
    for words in (
        "The office is at V 5000, H 1400, and its tandem at V 5030, H 1411: 11 airline miles apart.",
        "11 miles × the company's 100% share",
        "11 miles × the company's 50% share",
        "transport is charged 2 times",
        "transport has a rate for this end office.",
        "VoIP minutes have a rate of their own for transport.",
    ):
        assert words in shown
    assert "doesn't give the figures" not in shown


def test_an_audits_stake_is_what_the_correction_then_moves(real, tmp_path):
    (finding,) = [
        e
        for e in json_rows(real.run("audit", *MARCH, *real.config, *real.decided, "--output", "json").stdout)
        if e["finding"] == "piu"
    ]
    (tmp_path / "after").mkdir()
    events = [factor(), correction("fix", 55), correction("piu", finding["compared_with"], "piu")]
    after = Saved(tmp_path / "after", (json_rows(real.cdrs.read_text()), events), config=state() + BY_THE_MILE)
    assert (Decimal(finding["amount"]), finding["exact"]) == (total(after.last) - total(real.last), "yes")


def test_a_whole_bill_is_a_page_and_its_splits_workings_come_on_request(real):
    bill = ("explain", "--customer", 288, *MARCH, *real.config, *real.decided)
    page = real.run(*bill).stdout
    assert len(page.splitlines()) <= 60
    for words in (
        f"${total(real.last)} for 4 calls",
        "2026-03-01 to 2026-03-31",
        'Report "fix", received',
        KEY,
        "a credit of",
    ):
        assert words in page
    assert "went from 40% to 55%" in page and "1. Call detail" not in page
    assert real.run(*bill, "--workings").stdout.count("This is revision") == 2
    assert total(csv_rows(real.run(*bill, "--output", "csv").stdout)) == total(real.last)
    whole = json.loads(real.run(*bill, "--workings", "--output", "json").stdout)
    assert Decimal(whole["amount"]) == total(whole["splits"]) == total(real.last)
    assert "No splits for customer 0999" in real.run("explain", 999, "2026-03", status=1).stderr
    assert "--customer and --period" in real.run("explain", "--customer", 288, status=2).stderr


def test_a_statement_dates_each_rate_and_its_period_with_no_configuration(tmp_path):
    calls = [cdr(start="2026-03-12T12:00:00Z"), cdr("b", start="2026-03-20T12:00:00Z")]
    saved = Saved(tmp_path, (calls, []), config=state() + DEARER + "[customers.0288]\nbill_day = 10")
    rows = csv_rows(saved.run("statement", *MARCH, "--by", "element", "--output", "csv").stdout)
    assert [(row["rate"], row["from"], row["through"]) for row in rows] == [
        *(("0.011500", "2026-03-10", "2026-03-15"), ("2", "2026-03-16", "2026-04-09"))
    ]
    page = saved.run("statement", *MARCH, "--output", "html").stdout
    assert "(2026-03-10 to 2026-04-09)" in page and '2026-03-16</span> to <span class="day">2026-04-09' in page
    assert saved.run("statement", *MARCH).stdout.startswith("Usage from 2026-03-10 to 2026-04-09")


def test_a_lost_day_shows_in_usage_the_audit_and_the_preview_of_a_close(rig):
    office = Office(rig).open(NAMED)
    # The latest period has lost its only call, which came before most of March's.
    april = cdr(start="2026-04-02T12:00:00Z")
    rig.send("cdrs", [april])
    wait_for(rig.billed_calls)
    rig.send("cdrs", [[april | {"void": True}, *traffic(lambda day: weekly(day) * (day.day != 11))]])
    days = office.rows("usage", "--customer", 288, "--state", "ny", "--end-office", "ALBYNYSSDS0")
    assert [(day["day"], day["calls"], day["intrastate"]) for day in days[9:11]] == [
        *(("2026-03-10", 20, "200.00"), ("2026-03-11", 0, "0.00"))
    ]
    assert "No calls for TROY, 2026-03" in office.run("usage", *MARCH, "--end-office", "TROY").stderr
    found = [(e["customer"], e["end_office"], e["day"], e["amount"]) for e in office.rows("audit", *MARCH)]
    assert sorted(found) == [("", "ALBYNYSSDS0", "2026-03-11", "2.30"), ("0288", "", "2026-03-11", "2.30")]
    preview = office.run("close", "2026-03", "--dry-run").stdout
    assert "end office ALBYNYSSDS0 in NY: 2026-03-11, with about $2.30 at stake" in preview
    assert (
        "customer 0288 (Łódź Long Lines) in NY: 2026-03-11, with" in preview
        and "0288 Łódź Long Lines   2026-03" in preview
    )

    ours, theirs = pty.openpty()
    with subprocess.Popen([sys.executable, "-m", "tollsplit", "usage", *rig.arguments], stdout=theirs):
        shown = b""
        while b"Total" not in shown:
            shown += os.read(ours, 2**16)
    os.close(ours), os.close(theirs)
    assert [line.count("█") for line in shown.decode().splitlines() if "2026-03-1" in line][:5] == [16, 0, 16, 16, 3]
