import pytest

from models.rating.arithmetic import share_out
from tests.support.records import CONFIG, NEWARK, TOLL_FREE, cdr, factor, rate, state


def row(element, effective="2011-01-01", interstate="0.001", intrastate="0.002", **filters):
    more = "".join(f'{name} = "{value}"\n' for name, value in filters.items())
    prices = f'interstate = "{interstate}"\nintrastate = "{intrastate}"'
    return f'\n[[states.NY.rates]]\nelement = "{element}"\neffective = {effective}\n{prices}\n{more}'


def test_a_split_carries_its_workings():
    calls = [cdr(n, direction="originating") for n in range(1000)]
    (split,) = rate(calls, [factor("f7"), factor("f1", "pvu_company", 10)]).splits
    mou = {"interstate": "0.00", "voip": "4600.00", "intrastate": "5400.00"}
    charge = {"element": "local_switching", "unit": "minute"}
    assert split == {
        "schema": 1,
        "customer": "0288",
        "state": "NY",
        "period": "2026-03",
        "end_office": "ALBYNYSSDS0",
        "revision": 1,
        "status": "running",
        "calls": 1000,
        "mou": mou,
        "amount": "73.17",
        "change": {"calls": 1000, "mou": mou, "amount": "73.17"},
        "lines": [
            {
                "direction": "originating",
                "service": "standard",
                "route": "direct",
                "from": "2026-03-01",
                "through": "2026-03-31",
                "calls": 1000,
                "seconds": {"interstate": "0.000", "intrastate": "600000.000", "unknown": "0.000"},
                "piu": "50",
                "pvu": "46",
                "factors": ["f1", "f7"],
                "mou": mou,
                "spans": [
                    {"from": "2026-03-01", "through": "2026-03-31"}
                    | {
                        "pvu_customer": "40",
                        "pvu_customer_report": "f7",
                        "pvu_company": "10",
                        "pvu_company_report": "f1",
                    }
                ],
                "charges": [
                    charge | {"jurisdiction": "voip", "quantity": "4600.00", "rate": "0.002406", "amount": "11.07"},
                    charge
                    | {"jurisdiction": "intrastate", "quantity": "5400.00", "rate": "0.011500", "amount": "62.10"},
                ],
            }
        ],
    }


@pytest.mark.parametrize(
    ("rounding", "seconds", "minutes"),
    [
        ("up", 0, "0.00"),
        ("up", 60, "2.00"),
        ("up", "30.001", "2.00"),
        ("nearest", "44.999", "1.00"),
        ("nearest", 45, "2.00"),
    ],
)
def test_minutes_are_rounded_once_for_the_line(rounding, seconds, minutes):
    config = state(settings=f'round_minutes = "{rounding}"')
    (split,) = rate([cdr(n, seconds=seconds) for n in (1, 2)], config=config).splits
    assert (split["calls"], split["mou"]["intrastate"]) == (2, minutes)


@pytest.mark.parametrize(
    ("weights", "shares"),
    [((1, 1, 1), [34, 33, 33]), ((0, 1, 2), [0, 33, 67]), ((4, 1, 1), [67, 17, 16]), ((0, 0, 5), [0, 0, 100])],
)
def test_shares_go_by_largest_remainder_and_ties_by_order(weights, shares):
    assert share_out(100, weights) == shares


@pytest.mark.parametrize(("direction", "interstate"), [("terminating", "1.00"), ("originating", "5.00")])
def test_unknown_minutes_over_the_floor_are_intrastate_when_terminating(direction, interstate):
    calls = [cdr(1, direction=direction), cdr(2, direction=direction, calling=None, called=None, state="NY")]
    assert rate(calls, config=state(settings="unknown_floor = 10")).splits[0]["mou"]["interstate"] == interstate


def test_half_a_cent_rounds_up():
    (split,) = rate([cdr()], config=CONFIG.replace("0.011500", "0.0005")).splits
    assert split["amount"] == "0.01"


def test_miles_and_queries_have_exact_quantities():
    config = CONFIG + "billing_percent = 37.5" + row("transport", unit="minute_mile") + row("query", unit="query")
    calls = [cdr(n, direction="originating", called=TOLL_FREE, seconds=20) for n in range(3)]
    (line,) = rate(calls, [factor("p", "piu", "33.33")], config).splits[0]["lines"]
    assert [(each["element"], each["jurisdiction"], each["quantity"]) for each in line["charges"][2:]] == [
        ("query", "interstate", "0.9999"),
        ("query", "intrastate", "2.0001"),
        ("transport", "interstate", "1.485"),
        ("transport", "intrastate", "3.015"),
    ]


def spans(config, factors=()):
    calls = [cdr(day, start=f"2026-03-{day:02d}T12:00:00") for day in (2, 12, 22)]
    lines = rate(calls, factors, config).splits[0]["lines"]
    return [(line["from"][-2:], line["through"][-2:], line["factors"]) for line in lines]


def test_a_line_ends_where_a_value_changes_and_only_there():
    def correction(id, percent, **days):
        return factor(id, percent=percent, kind="correction", received="2026-04-01", **days)

    assert spans(CONFIG + row("local_switching", "2026-03-10")) == [("01", "09", []), ("10", "31", [])]
    assert spans(CONFIG + row("local_switching", "2026-03-10", "0.002406", "0.0115")) == [("01", "31", [])]
    assert spans(CONFIG + row("local_switching", "2026-03-10", route="tandem")) == [("01", "31", [])]
    assert spans(CONFIG, [factor(), correction("g", 40, effective="2026-03-10")]) == [("01", "31", ["f1", "g"])]
    assert spans(CONFIG, [factor(), correction("g", 5, effective="2026-03-05", through="2026-03-06")]) == [
        ("01", "04", ["f1"]),
        ("07", "31", ["f1"]),
    ]


def test_a_row_of_zeros_ends_an_element_and_needs_no_miles():
    config = (
        state() + row("transport", unit="minute_mile") + row("transport", "2026-03-04", "0", "0", unit="minute_mile")
    )
    books = rate(
        [cdr(1), cdr(2, start="2026-03-03T12:00:00"), cdr(3, start="2026-03-03T12:00:00", void=True)], config=config
    )
    assert [each["element"] for each in books.splits[0]["lines"][0]["charges"]] == ["local_switching"]
    assert [(each["reason"], each["source"]["line"]) for each in books.rejects] == [("no_rate", 2)]
    assert "end_offices.ALBYNYSSDS0.miles" in books.rejects[0]["message"]


def test_no_call_is_billed_nothing_by_accident():
    books = rate([cdr(1, start="2010-12-31T23:59:59"), cdr(2, start="2011-01-01T00:00:00", calling=NEWARK)])
    assert [(each["reason"], each["source"]["line"]) for each in books.rejects] == [("no_rate", 1)]
    assert [split["period"] for split in books.splits] == ["2011-01"]


@pytest.mark.parametrize(
    ("start", "bill_day", "period", "first", "through"),
    [
        ("2026-04-01T03:59:59.999Z", 1, "2026-03", "2026-03-01", "2026-03-31"),
        ("2026-04-01T04:00:00Z", 1, "2026-04", "2026-04-01", "2026-04-30"),
        ("2026-01-16T04:59:59Z", 16, "2025-12", "2025-12-16", "2026-01-15"),
        ("2024-02-29T12:00:00Z", 28, "2024-02", "2024-02-28", "2024-03-27"),
    ],
)
def test_a_call_belongs_to_the_local_day_on_which_it_starts(start, bill_day, period, first, through):
    (split,) = rate([cdr(start=start, seconds=7200)], config=f"{CONFIG}[customers.0288]\nbill_day = {bill_day}").splits
    assert (split["period"], split["lines"][0]["from"], split["lines"][0]["through"]) == (period, first, through)


def test_a_change_of_reports_starts_a_span_and_never_a_line():
    audit = {"kind": "correction", "effective": "2026-03-10", "received": "2026-04-01"}
    factors = [
        factor("a", percent=40),
        factor("a", "pvu_company", 10),
        factor("p", "piu", 50, **audit, through="2026-03-19"),
    ]
    factors += [factor("b", percent=10, **audit), factor("b", "pvu_company", 40, **audit)]
    (line,) = rate([cdr(), cdr("later", start="2026-03-25T12:00:00Z")], factors).splits[0]["lines"]
    before = {"pvu_customer": "40", "pvu_customer_report": "a", "pvu_company": "10", "pvu_company_report": "a"}
    after = {"pvu_customer": "10", "pvu_customer_report": "b", "pvu_company": "40", "pvu_company_report": "b"}
    assert (line["calls"], line["pvu"]) == (2, "46")
    assert line["spans"] == [
        {"from": "2026-03-01", "through": "2026-03-09"} | before,
        {"from": "2026-03-10", "through": "2026-03-19", "piu_report": "p"} | after,
        {"from": "2026-03-20", "through": "2026-03-31"} | after,
    ]
