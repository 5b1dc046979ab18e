"""Rates for an office or a customer, last days, counts, VoIP rates, dated miles and V&H."""

import pytest

from models.tariff.config_file import load_config, parse_config
from models.tariff.doubts import doubts
from models.tariff.offices import airline_miles
from models.values.errors import ConfigError
from tests.support.plain_model import audit
from tests.support.records import CONFIG, cdr, factor, figures, rate, state
from tests.support.worlds import real_world, seeds

OFFICE = "[end_offices.ALBYNYSSDS0]\nstate = 'NY'\n"
BARE = state().partition("[[")[0]


def row(price, more="", element="local_switching", effective="2011-01-01"):
    prices = f'interstate = "{price}"\nintrastate = "{price}"'
    return f'\n[[states.NY.rates]]\nelement = "{element}"\neffective = {effective}\n{prices}\n{more}\n'


def change(day, what):
    return f"[[end_offices.ALBYNYSSDS0.changes]]\neffective = {day}\n{what}\n"


def on(*days, **fields):
    return [cdr(day, start=f"2026-03-{day:02}T17:00:00Z", **fields) for day in days]


def lines(config, calls):
    (split,) = rate(calls, config=config).splits
    return [
        (line["from"][-2:], *(f"{c['quantity']} at {c['rate']}" for c in line["charges"])) for line in split["lines"]
    ]


@pytest.mark.parametrize("seed", seeds(4, 12))
def test_splits_equal_the_plain_models(seed):
    config, cdrs, factors = real_world(seed)
    books = rate(cdrs, factors, config)
    ours = {key: (each["calls"], *each["mou"].values(), each["amount"]) for key, each in figures(books.splits).items()}
    assert ours == audit(config, cdrs, factors)
    assert {reject["reason"] for reject in books.rejects} == {"conflict"}


def test_a_customers_row_beats_an_offices_which_beats_a_later_general_one():
    config = BARE + row(1, effective="2026-01-01") + row(2, 'end_office = ["A", "B"]') + row(3, "customer = 222")
    config += row(4, 'customer = "0222"\nend_office = "B"', effective="2010-01-01")
    calls = [cdr(customer=code, end_office=office, state="NY") for code in ("0222", "0288") for office in "ABC"]
    calls = [call | {"id": number} for number, call in enumerate(calls)]
    amounts = [split["amount"] for split in rate(calls, config=config).splits]
    assert amounts == ["30.00", "40.00", "30.00", "20.00", "20.00", "10.00"]


def test_after_its_last_day_the_next_row_is_in_force_again():
    config = BARE + row(1) + row(2, "through = 2026-03-20", effective="2026-03-10") + OFFICE
    assert lines(config, on(9, 10, 20, 21)) == [("01", "10.00 at 1"), ("10", "20.00 at 2"), ("21", "10.00 at 1")]


@pytest.mark.parametrize(
    ("narrowing", "words"),
    [
        ("through = 2026-03-04", "in force on 2026-03-05"),
        ("customer = 288", 'calls of customer "0222"'),
        ('end_office = "ALBYNYSSDS0"', 'calls at end office "TROY"'),
    ],
)
def test_a_call_that_no_row_reaches_is_rejected_and_its_neighbour_is_rated(narrowing, words):
    books = rate([*on(4), *on(5, customer="0222", end_office="TROY")], config=BARE + row(1, narrowing) + OFFICE)
    assert [split["amount"] for split in books.splits] == ["10.00"]
    assert [(each["reason"], words in each["message"]) for each in books.rejects] == [("no_rate", True)]


def test_a_count_multiplies_the_quantity_and_voip_minutes_take_their_own_rate():
    (split,) = rate([cdr()], [factor()], BARE + row("0.5", 'count = 2\nvoip = "0.1"') + OFFICE).splits
    found = [
        (c["jurisdiction"], c["quantity"], c["rate"], c["amount"], c["count"]) for c in split["lines"][0]["charges"]
    ]
    assert found == [("voip", "8.00", "0.1", "0.80", 2), ("intrastate", "12.00", "0.5", "6.00", 2)]


def test_a_change_starts_a_line_only_where_billed_miles_differ_under_a_rate_by_the_mile():
    office = OFFICE + "miles = 10\n" + change("2026-03-20", "billing_percent = 100")
    office += change("2026-03-10", "miles = 20\nbilling_percent = 50")
    assert lines(BARE + row(1, 'unit = "minute_mile"') + office, on(9, 10, 20)) == [
        *(("01", "200.00 at 1"), ("20", "200.00 at 1"))
    ]
    assert lines(BARE + row(1) + office, on(9, 10, 20)) == [("01", "30.00 at 1")]


def test_an_office_has_no_miles_before_the_change_that_gives_them():
    books = rate(on(9, 10), config=BARE + row(1, 'unit = "minute_mile"') + OFFICE + change("2026-03-10", "miles = 3"))
    assert [split["amount"] for split in books.splits] == ["30.00"]
    assert "has no miles on 2026-03-09" in books.rejects[0]["message"]


def test_moving_an_office_leaves_earlier_months_as_they_were():
    config = BARE + row(1, 'unit = "minute_mile"') + OFFICE + "miles = 10\n"
    assert rate(on(31), config=config + change("2026-04-01", "miles = 99")).splits == rate(on(31), config=config).splits


@pytest.mark.parametrize(
    ("one", "other", "miles"),
    [
        ((4997, 1406), (5986, 3426), 712),
        ((5000, 1400), (5030, 1410), 10),
        ((5000, 1400), (5030, 1411), 11),
        ((5000, 1400), (5000, 1401), 1),
        ((5000, 1400), (5000, 1400), 0),
    ],
)
def test_airline_miles(one, other, miles):
    assert airline_miles(one, other) == miles


def test_stated_miles_are_billed_and_doubted_where_the_coordinates_disagree():
    config = BARE + row(1, 'unit = "minute_mile"') + OFFICE + "vh = [5000, 1400]\ntandem_vh = [5030, 1411]\n"
    for stated, quantity, doubted in (("", "110.00", 0), ("miles = 11", "110.00", 0), ("miles = 12", "120.00", 1)):
        assert lines(config + stated, on(4)) == [("01", f"{quantity} at 1")]
        found = list(doubts(parse_config((config + stated).encode())))
        assert ["has 12 miles, but its vh and tandem_vh give 11" in each for each in found] == [True] * doubted


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (row(1, 'end_office = "ALBYNYSSDSO"'), '"ALBYNYSSDSO", which end_offices lacks'),
        (row(1, 'customer = "Alder Long Lines"'), '"Alder Long Lines", which customers lacks'),
        (row(1, 'customer = "288.0"'), '"288.0", which customers lacks'),
        (change("2026-03-01", "miles = 3").replace("SSDS0", "SDS0"), "end_offices.ALBYNYSDS0 has only changes"),
        (BARE.replace("NY]", "OH]"), "states.OH has no rates"),
    ],
)
def test_what_would_silently_match_no_call_is_doubted(text, words):
    (doubt,) = doubts(parse_config((CONFIG + text).encode()))
    assert words in doubt


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (row(1, "through = 2010-12-31", "x"), "rates[2].through is 2010-12-31; give a day on or after"),
        (row(1, 'customer = "All"', "x"), 'rates[2].customer is "All"; give one name'),
        (row(1, "count = 0", "x"), "rates[2].count is 0"),
        (row(1, "count = 1.5", "x"), "rates[2].count is 1.5"),
        (row(1, 'voip = "free"', "x"), 'rates[2].voip is "free"'),
        (row(1, "end_office = []", "x"), "rates[2].end_office is a list; give one name"),
        (row(1, "customer = [1, 2]") + row(2, 'customer = ["0002"]'), "rates[3] overlaps states.NY.rates[2]"),
        (OFFICE + "vh = [5000, 1400]", "ALBYNYSSDS0.tandem_vh is missing"),
        (OFFICE + "vh = [5000]\ntandem_vh = [1, 2]", "ALBYNYSSDS0.vh is a list; give the V and the H"),
        (OFFICE + change("2026-03-01", ""), "changes[1].miles is missing"),
        (OFFICE + change("2026-03-01", "mile = 3"), "changes[1].mile is not a setting; write miles"),
        (OFFICE + change("2026-03-01", "miles = 3") * 2, "changes[2].effective is 2026-03-01, as in another"),
        ("[company]\npayment_days = -1", "company.payment_days is -1"),
        ("[company]\nadress = 'x'", "company.adress is not a setting; write address"),
    ],
)
def test_a_mistake_is_named(text, words):
    with pytest.raises(ConfigError) as refusal:
        parse_config((state() + text).encode())
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    "more", ["count = 2", 'voip = "2"', "through = 2030-01-01", "customer = 1", 'end_office = "A"']
)
def test_each_new_key_changes_the_fingerprint(more):
    assert len({parse_config((BARE + row(1, each)).encode()).fingerprint for each in ("", more)}) == 2


def test_a_change_of_miles_changes_the_fingerprint_and_names_do_not():
    names = '[company]\nname = "Us"\naddress = ["1 Main St", "Troy"]\n[customers.0288]\nname = "Them"\nacna = "THM"'
    plain, moved, named = (
        parse_config((CONFIG + more).encode()) for more in ("", change("2026-01-01", "miles = 1"), names)
    )
    assert plain.fingerprint == named.fingerprint != moved.fingerprint
    assert (named.company.address, named.names) == (("1 Main St", "Troy"), {"0288": "Them"})


def with_csv(folder, content):
    (folder / "rates.csv").write_bytes(content)
    (folder / "config.toml").write_text(BARE + 'rates = "rates.csv"')
    return load_config(folder / "config.toml")


@pytest.mark.parametrize(
    "content",
    [
        b"element,effective,interstate,intrastate,customer,count\nport,2026-03-04,0.5,0.5,0222;0288,2\n",
        b"\xef\xbb\xbfElement,Effective,Interstate,Intrastate,Customer,Count,Note\r\n"
        b'port,3/4/2026,$0.5,5E-01,"222, 288",2,x',
        "count;customer;element;effective;interstate;intrastate\n2;222 288;port;2026/3/4;0.5;0.5\n;;;;;".encode(
            "utf-16"
        ),
    ],
)
def test_rates_in_a_csv_are_those_of_the_same_rows_in_toml(tmp_path, content):
    as_toml = parse_config((BARE + row("0.5", "customer = [222, 288]\ncount = 2", "port", "2026-03-04")).encode())
    config = with_csv(tmp_path, content)
    assert (config.fingerprint, config.files["rates.csv"]) == (as_toml.fingerprint, content)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("a,2026-01-01,1,", "rates.csv, line 2: intrastate is missing"),
        ("element,effective,interstate,intrastate,customer,note\na,2026-01-01,1,1,0333,0222", "line 3: its note is"),
        ("a,13/01/2026,1,1", 'rates.csv, line 2: effective is "13/01/2026"'),
        ("a,2026-01-01,1,1\na,2026-01-01,2,2", "rates.csv, line 3: this row overlaps rates.csv, line 2"),
        ("a,2026-01-01,0,0021,1", "rates.csv, line 2: a cell is under no header"),
    ],
)
def test_a_mistake_in_a_csv_names_its_line(tmp_path, rows, words):
    with pytest.raises(ConfigError, match=words):
        with_csv(tmp_path, f"element,effective,interstate,intrastate\n{rows}".encode())
