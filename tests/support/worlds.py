"""Seeded traffic that meets every rule: four tariffs, rate changes, bill days, rival records and factors."""

import json
import random
from datetime import UTC, date, datetime, timedelta

import pytest

from tests.support.plain_model import PLACES

STATES = {
    "NY": ("tw-telecom-ny", "America/New_York", "default_piu = 37"),
    "OH": ("citizens", "America/New_York", "unknown_floor = 10"),
    "AZ": ("matrix", "America/Phoenix", 'round_minutes = "nearest"'),
    "IL": ("onvoy-ny", "America/Chicago", 'updates_apply = "next_day"'),
}
CUSTOMERS = ("0111", "0222", "0333")


def config_around(day):
    text = "[customers.0222]\nbill_day = 16\n"
    for state, (rules, zone, setting) in STATES.items():
        text += f"""
[states.{state}]
rules = "{rules}"
timezone = "{zone}"
{setting}
rates = [
  {{element = "switching", effective = 2010-01-01, interstate = "0.0213", intrastate = "0.1174"}},
  {{element = "switching", effective = {day}, direction = "terminating", interstate = "0.007", intrastate = "0.09"}},
  {{element = "m", effective = 2010-01-01, unit = "minute_mile", route = "tandem", interstate = 0.3, intrastate = 1.2}},
  {{element = "m", effective = {day + timedelta(9)}, interstate = 0, intrastate = 0}},
  {{element = "query", effective = 2010-01-01, unit = "query", interstate = "0.02", intrastate = "0.4248"}},
]
[end_offices.{state}1]
state = "{state}"
miles = 7
[end_offices.{state}2]
state = "{state}"
miles = 12.5
billing_percent = 37
"""
    return text


def make_cdrs(draw, day, count):
    def number():
        return draw.choice([*PLACES, "800", "500"]) + "5550100"

    def details(state):
        return {
            "seconds": draw.choice(["0", "60", f"{draw.randrange(900_000) / 1000:.3f}"]),
            "end_office": state + draw.choice("12"),
            "route": draw.choice(["direct", "tandem"]),
            "calling": number(),
            "called": number(),
        }

    cdrs = []
    for serial in range(count):
        state = draw.choice(list(STATES))
        start = datetime(day.year, day.month, day.day, tzinfo=UTC) + timedelta(hours=draw.randrange(-600, 600))
        first = {
            "id": f"c{serial % 50}",
            "switch": draw.choice("AB"),
            "customer": draw.choice(CUSTOMERS),
            "direction": draw.choice(["originating", "terminating"]),
            "start": start.isoformat(),
            **details(state),
            **({"jip": number()[:6]} if draw.random() < 0.2 else {}),
        }
        cdrs.append(first)
        while draw.random() < 0.3:
            changes = dict(draw.sample(list(details(state).items()), draw.randrange(3)))
            cdrs.append(first | changes | {"version": draw.randrange(3), "void": draw.random() < 0.25})
    return cdrs


def make_factors(draw, day, count):
    factors = []
    for serial in range(count):
        name = draw.choice(["piu", "piu_toll_free", "pvu_customer", "pvu_customer", "pvu_company"])
        event = {
            "id": f"f{serial}",
            "factor": name,
            "state": draw.choice(list(STATES)),
            "percent": draw.choice([0, 10, 40, 100, f"{draw.randrange(100, 10_000) / 100:.2f}"]),
            "received": str(day + timedelta(draw.randrange(-90, 30, 5))),
            "kind": draw.choice(["update", "initial", "correction"]),
        }
        effective = day + timedelta(draw.choice([draw.randrange(-30, 20), -800]))
        if name != "pvu_company":
            event["customer"] = draw.choice(CUSTOMERS)
        if event["kind"] == "correction" or draw.random() < 0.2:
            event["effective"] = str(effective)
        if draw.random() < 0.2:
            event["through"] = str(effective + timedelta(draw.randrange(20)))
        if draw.random() < 0.2:
            event["direction"] = draw.choice(["originating", "terminating"])
        factors.append(event)
    return factors


def amendments_of(draw, factors):
    """Later versions and voids of a third of the factors."""
    later = []
    for event in draw.sample(factors, len(factors) // 3):
        for version in draw.sample(range(4), draw.randrange(1, 4)):
            if not version or draw.random() < 0.3:
                later.append(event | {"version": version, "void": True})
            else:
                changed = {"percent": draw.randrange(1, 100), "received": draw.choice(factors)["received"]}
                later.append(event | changed | {"version": version})
    return later


def world(seed, calls=400, factors=60):
    """A configuration, CDRs and factors, about a day on which some tariff or clock changes."""
    draw = random.Random(seed)
    days = [
        date(2012, 1, 5),
        date(2012, 4, 20),
        date(2012, 7, 10),
        date(2014, 7, 3),
        date(2026, 3, 10),
        date(2025, 11, 1),
    ]
    day = days[seed % len(days)]
    return config_around(day), make_cdrs(draw, day, calls), make_factors(draw, day, factors)


def real_tariff(draw, day):
    """Rows for offices and customers, last days, counts, VoIP rates, and offices that move."""

    def some_day():
        return day + timedelta(draw.randrange(-30, 30))

    def some(names):
        return json.dumps(draw.choice([draw.choice(names), draw.sample(names, 2)]))

    def price():
        return draw.choice(['"0"', '"0.02"', '"0.02"', f'"0.{draw.randrange(10**6):06}"'])

    def place():
        return [5000 + draw.randrange(60), 1400 + draw.randrange(60)]

    text = "[customers.0222]\nbill_day = 16\n"
    for state, (rules, zone, setting) in STATES.items():
        text += f'[states.{state}]\nrules = "{rules}"\ntimezone = "{zone}"\n{setting}\n'
        rows = ['element = "port"\neffective = 2010-01-01\ninterstate = "0.01"\nintrastate = "0.03"']
        for element, unit in (("port", "minute"), ("m", "minute_mile"), ("query", "query")):
            for back in draw.sample(range(-25, 45), 5):
                first = day - timedelta(back)
                optional = [
                    f"through = {first + timedelta(draw.randrange(30))}",
                    f"customer = {some(CUSTOMERS)}",
                    f"end_office = {some([state + '1', state + '2', 'ELSEWHERE'])}",
                    f"count = {draw.randrange(1, 4)}",
                    f"voip = {price()}",
                    'route = "tandem"',
                ]
                row = [f'element = "{element}"', f'unit = "{unit}"', f"effective = {first}"]
                row += [f"interstate = {price()}", f"intrastate = {price()}"]
                rows.append("\n".join(row + [each for each in optional if draw.random() < 0.4]))
        text += "".join(f"[[states.{state}.rates]]\n{row}\n" for row in draw.sample(rows, len(rows)))
        for office in (state + "1", state + "2"):
            text += f'[end_offices.{office}]\nstate = "{state}"\nvh = {place()}\ntandem_vh = {place()}\n'
            text += draw.choice(["", "miles = 10\n", "miles = 12.5\nbilling_percent = 80\n"])
            for first in sorted({some_day() for _ in range(draw.randrange(4))}, reverse=True):
                moves = ["miles = 10", "billing_percent = 50", "miles = 20\nbilling_percent = 50", f"vh = {place()}"]
                text += f"[[end_offices.{office}.changes]]\neffective = {first}\n{draw.choice(moves)}\n"
    return text


def real_world(seed):
    """The same as `world`, under a tariff of that kind."""
    draw, day = random.Random(seed), date(2026, 3, 10)
    return real_tariff(draw, day), make_cdrs(draw, day, 1200), make_factors(draw, day, 30)


def seeds(quick, in_all):
    """The first few for `make test`, and the rest for `make soak`."""
    return [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= quick)) for seed in range(in_all)]
