"""Each rule set's own examples and clauses, on both sides of each date."""

import pytest

from tests.support.records import TOLL_FREE, cdr, factor, rate, state

RULE_SETS = ["onvoy-ny", "terminating-toll", "matrix", "tw-telecom-ny", "citizens"]


def line_on(day, factors, rules="tw-telecom-ny", settings="", extra="", **call):
    config = state(rules=rules, settings=settings) + extra
    (split,) = rate([cdr(start=f"{day}T12:00:00", seconds=6000, state="NY", **call)], factors, config).splits
    (line,) = split["lines"]
    return line


def opening(id, name, percent, effective="2011-06-01", **fields):
    return factor(id, name, percent, kind="correction", effective=effective, **{"received": effective} | fields)


def decision(event, rules="tw-telecom-ny", settings="", extra=""):
    (message,) = rate([], [event], state(rules=rules, settings=settings) + extra).decisions
    return message


def outcome(*arguments, **options):
    message = decision(*arguments, **options)
    return message["effective"] if message["status"] == "accepted" else message["reason"]


@pytest.mark.parametrize("rules", RULE_SETS)
@pytest.mark.parametrize(
    ("customer", "company", "pvu", "voip"),
    [
        (40, 10, "46", "46.00"),
        (0, 10, "10", "10.00"),
        (10, 0, "10", "10.00"),
        (100, 10, "100", "100.00"),
        (100, 0, "100", "100.00"),
    ],
)
def test_the_worked_examples(rules, customer, company, pvu, voip):
    line = line_on("2026-03-04", [opening("c", "pvu_customer", customer), opening("t", "pvu_company", company)], rules)
    assert (line["pvu"], line["mou"]["voip"], line["factors"]) == (pvu, voip, ["c", "t"])


def test_the_combined_pvu_is_never_rounded():
    factors = [opening("c", "pvu_customer", "33.33"), opening("t", "pvu_company", "11.11")]
    assert line_on("2026-03-04", factors)["pvu"] == "40.737037"


@pytest.mark.parametrize(
    ("rules", "direction", "day", "pvu"),
    [
        *((rules, "terminating", "2011-12-28", "0") for rules in RULE_SETS),
        *((rules, "terminating", "2011-12-29", "40") for rules in RULE_SETS[:4]),
        *((rules, "originating", "2026-03-04", "0") for rules in RULE_SETS[:2]),
        *((rules, "originating", "2011-12-28", "0") for rules in RULE_SETS[2:4]),
        *((rules, "originating", "2011-12-29", "40") for rules in RULE_SETS[2:4]),
        ("citizens", "terminating", "2012-01-13", "0"),
        ("citizens", "terminating", "2012-01-14", "40"),
        ("citizens", "terminating", "2012-07-13", "40"),
        ("citizens", "originating", "2012-01-13", "0"),
        ("citizens", "originating", "2012-01-14", "40"),
        ("citizens", "originating", "2012-07-12", "40"),
        ("citizens", "originating", "2012-07-13", "0"),
        ("citizens", "originating", "2014-06-30", "0"),
        ("citizens", "originating", "2014-07-01", "40"),
    ],
)
def test_pvu_covers_only_the_tariffs_days_and_directions(rules, direction, day, pvu):
    assert line_on(day, [opening("c", "pvu_customer", 40)], rules, direction=direction)["pvu"] == pvu


@pytest.mark.parametrize(("rules", "pvu"), [*((rules, "10") for rules in RULE_SETS[:4]), ("citizens", "0")])
def test_a_customer_that_reports_nothing(rules, pvu):
    line = line_on("2026-03-04", [opening("t", "pvu_company", 10)], rules)
    assert (line["pvu"], line["factors"]) == (pvu, ["t"] if pvu != "0" else [])


def test_a_report_for_one_direction_is_missing_for_the_other():
    factors = [opening("c", "pvu_customer", 40, direction="originating"), opening("t", "pvu_company", 10)]
    assert line_on("2026-03-04", factors, "citizens")["pvu"] == "0"
    assert line_on("2026-03-04", factors, "citizens", direction="originating")["pvu"] == "46"


@pytest.mark.parametrize(
    ("rules", "name", "received", "expected"),
    [
        ("tw-telecom-ny", "pvu_customer", "2026-02-10", "2011-12-29"),
        ("tw-telecom-ny", "pvu_company", "2026-02-10", "2011-12-29"),
        ("tw-telecom-ny", "piu", "2026-02-10", "2026-03-01"),
        ("citizens", "pvu_customer", "2012-04-15", "2012-01-14"),
        ("citizens", "pvu_customer", "2012-04-16", "2012-05-01"),
        ("citizens", "pvu_customer", "2012-04-17", "outside_window"),
        ("citizens", "pvu_company", "2013-05-20", "2012-01-14"),
        *((rules, "pvu_customer", "2012-02-10", "2012-03-01") for rules in RULE_SETS[:3]),
    ],
)
def test_initial_factors(rules, name, received, expected):
    assert outcome(factor("f", name, kind="initial", received=received), rules) == expected


@pytest.mark.parametrize(
    ("name", "received", "expected"),
    [
        ("pvu_customer", "2025-12-31", "outside_window"),
        ("pvu_customer", "2026-01-01", "2026-02-01"),
        ("pvu_customer", "2026-01-16", "2026-02-01"),
        ("pvu_customer", "2026-01-17", "outside_window"),
        ("pvu_customer", "2026-02-01", "outside_window"),
        ("pvu_customer", "2026-04-16", "2026-05-01"),
        ("pvu_customer", "2026-07-16", "2026-08-01"),
        ("pvu_customer", "2026-10-16", "2026-11-01"),
        ("pvu_company", "2026-02-20", "2026-03-01"),
        ("piu", "2026-02-20", "2026-03-01"),
    ],
)
def test_citizens_update_window(name, received, expected):
    assert outcome(factor("f", name, received=received), "citizens") == expected


def test_a_refusal_tells_the_customer_what_to_do_and_the_earlier_factor_stands():
    late = factor("late", percent=90, received="2026-02-10")
    message = decision(late, "citizens")
    assert "The next window is 2026-04-01 to 2026-04-16." in message["message"]
    assert "2.3.11(E)" in message["message"]
    assert (message["percent"], message["retain_until"]) == ("90", "2027-02-10")
    assert line_on("2026-03-04", [opening("c", "pvu_customer", 40), late], "citizens")["pvu"] == "40"


@pytest.mark.parametrize(
    ("fields", "settings", "expected"),
    [
        ({"received": "2026-03-01"}, "", "2026-04-01"),
        ({"received": "2026-02-28"}, "", "2026-03-01"),
        ({"effective": "2026-01-01"}, "", "2026-03-01"),
        ({"effective": "2026-03-15"}, "", "2026-03-15"),
        ({}, 'updates_apply = "next_day"', "2026-02-11"),
        ({"kind": "correction", "effective": "2024-02-10"}, "", "2024-02-10"),
        ({"kind": "correction", "effective": "2024-02-09"}, "", "too_old"),
        (
            {"kind": "correction", "effective": "2026-02-28", "received": "2026-03-31"},
            "back_billing_months = 1",
            "2026-02-28",
        ),
        (
            {"kind": "correction", "effective": "2026-02-27", "received": "2026-03-31"},
            "back_billing_months = 1",
            "too_old",
        ),
    ],
)
def test_when_a_factor_takes_effect(fields, settings, expected):
    assert outcome(factor(**fields), settings=settings) == expected


def test_updates_wait_for_each_customers_own_bill_day():
    bill_day = "[customers.288]\nbill_day = 16"
    company = factor("t", "pvu_company", 10)
    assert outcome(factor(), extra=bill_day) == "2026-02-16"
    assert outcome(company, extra=bill_day) == "2026-03-01"
    assert [line_on(day, [company], extra=bill_day)["pvu"] for day in ("2026-02-15", "2026-02-16")] == ["0", "10"]


@pytest.mark.parametrize(
    "loser",
    [
        opening("z", "pvu_customer", 1, "2026-03-02", received="2026-03-09"),
        opening("z", "pvu_customer", 1, "2026-02-28", received="2026-03-10"),
        opening("f10", "pvu_customer", 1, "2026-03-01", received="2026-03-10"),
        opening("z", "pvu_customer", 1, "2026-03-01", received="2026-04-01", through="2026-03-03"),
        factor("z", percent=1, kind="initial", received="2026-06-01"),
    ],
    ids=["received earlier", "effective earlier", "lesser id as text", "ended", "retroactive initial"],
)
def test_which_factor_is_in_force(loser):
    winner = opening("f9", "pvu_customer", 40, "2026-03-01", received="2026-03-10")
    assert line_on("2026-03-04", [winner, loser])["pvu"] == "40"


def test_toll_free_lines_fall_back_from_their_own_piu():
    own, general = opening("a", "piu_toll_free", 80), opening("b", "piu", 70)
    call = {"direction": "originating", "called": TOLL_FREE, "settings": "default_piu = 60"}
    assert [line_on("2026-03-04", given, **call)["piu"] for given in ([own, general], [general], [])] == [
        "80",
        "70",
        "60",
    ]
    assert line_on("2026-03-04", [own, general])["piu"] == "70"


def test_work_papers_from_a_leap_day_are_kept_a_full_year():
    assert decision(factor(received="2024-02-29"))["retain_until"] == "2025-03-01"


def test_a_factor_repeats_silently_and_conflicts_loudly():
    books = rate([cdr()], [factor(), factor(percent="40%", customer=288, factor="PVU-A"), factor(percent=50)])
    assert len(books.decisions) == 1
    assert [(each["reason"], each["source"]["line"]) for each in books.rejects] == [("conflict", 3)]
    assert books.splits[0]["lines"][0]["pvu"] == "40"


def test_ids_are_unique_only_within_a_customer_and_state():
    books = rate([], [factor(), factor(customer="0222"), factor(factor="pvu_company")])
    assert (len(books.decisions), books.rejects) == (3, [])


@pytest.mark.parametrize(
    ("fields", "reason", "words"),
    [
        ({"percent": 0.4}, "invalid", "ambiguous"),
        ({"percent": "0.4"}, "invalid", "ambiguous"),
        ({"percent": 100.01}, "invalid", "0 to 100"),
        ({"percent": "12.345"}, "invalid", "two decimals"),
        ({"percent": True}, "invalid", "percent is true"),
        ({"factor": "PVU-B", "customer": "0288"}, "invalid", "name none"),
        ({"customer": " "}, "invalid", "customer is missing"),
        ({"kind": "correction"}, "invalid", "effective is missing"),
        ({"received": "2026-02-30"}, "invalid", "no such day"),
        ({"effective": "2026-03-02", "through": "2026-03-01"}, "invalid", "on or after effective"),
        ({"state": "nj"}, "no_tariff", "[states.NJ]"),
    ],
)
def test_a_bad_factor_is_rejected_with_its_mend(fields, reason, words):
    books = rate([], [factor() | fields])
    ((reject,), decisions) = books.rejects, books.decisions
    assert (reject["reason"], reject["record"], decisions) == (reason, "factor", [])
    assert words in reject["message"]


def test_a_fraction_of_a_percent_needs_its_sign():
    assert line_on("2026-03-04", [factor(percent="0.4%")])["pvu"] == "0.4"
