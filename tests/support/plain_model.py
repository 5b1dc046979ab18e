"""An auditor that shares no code with tollsplit: one call and one day at a time, in fractions."""

import calendar
import math
import tomllib
from collections import defaultdict
from datetime import date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

PLACES = {"212": "NY", "518": "NY", "216": "OH", "614": "OH", "602": "AZ", "312": "IL", "973": "NJ", "416": "Canada"}
DAY = timedelta(1)


def covered(rules, direction, day):
    if rules == "citizens":
        paused = direction == "originating" and date(2012, 7, 13) <= day < date(2014, 7, 1)
        return day >= date(2012, 1, 14) and not paused
    return day >= date(2011, 12, 29) and (direction == "terminating" or rules in ("matrix", "tw-telecom-ny"))


def period_start(day, bill_day):
    while day.day != bill_day:
        day -= DAY
    return day


def takes_effect(event, tariff, bill_day):
    """The first day and whether it is retroactive, or None if refused."""
    received, rules = date.fromisoformat(event["received"]), tariff["rules"]
    stated = date.fromisoformat(event.get("effective", "1900-01-01"))
    if event["kind"] == "correction":
        year = received.year - 2
        oldest = date(year, received.month, min(received.day, calendar.monthrange(year, received.month)[1]))
        return (stated, False) if stated >= oldest else None
    if event["kind"] == "initial" and "pvu" in event["factor"]:
        if rules == "tw-telecom-ny":
            return date(2011, 12, 29), True
        if rules == "citizens" and (event["factor"] == "pvu_company" or received <= date(2012, 4, 15)):
            return date(2012, 1, 14), True
    if (
        rules == "citizens"
        and event["factor"] == "pvu_customer"
        and not (received.month % 3 == 1 and received.day <= 16)
    ):
        return None
    day = received + DAY
    while tariff.get("updates_apply") != "next_day" and day.day != bill_day:
        day += DAY
    return max(day, stated), False


def miles_on(office, day):
    """Times the billing percent."""
    known = {"billing_percent": 100}
    for step in [office, *sorted(office.get("changes", []), key=lambda change: change["effective"])]:
        if step.get("effective", day) <= day:
            known |= step
            if "miles" not in step and {"vh", "tandem_vh"} & set(step):
                squares = sum((a - b) ** 2 for a, b in zip(known["vh"], known["tandem_vh"], strict=True))
                known["miles"] = next(miles for miles in range(9999) if 10 * miles**2 >= squares)
    return Fraction(known["miles"]) * known["billing_percent"] / 100


def names(row, key, name):
    listed = row.get(key, name)
    return name in listed if isinstance(listed, list) else name == listed


def terms(tariff, events, bill_day, day, direction, service, route, customer_code, office_name, office):
    best = {}
    for event in events:
        start = takes_effect(event, tariff, bill_day)
        if (
            start
            and start[0] <= day
            and str(day) <= event.get("through", "9")
            and event.get("direction", direction) == direction
        ):
            entry = (not start[1], event["received"], start[0], event["id"], Fraction(str(event["percent"])) / 100)
            best[event["factor"]] = max(entry, best.get(event["factor"], entry))
    value = {name: entry[-1] for name, entry in best.items()}
    piu = value.get("piu", Fraction(tariff.get("default_piu", 50), 100))
    piu = value.get("piu_toll_free", piu) if service == "toll_free" else piu
    customer, company = value.get("pvu_customer"), value.get("pvu_company", 0)
    pvu = (customer or 0) + company * (1 - (customer or 0))
    if not covered(tariff["rules"], direction, day) or (customer is None and tariff["rules"] == "citizens"):
        pvu = 0
    rates = {}
    for row in sorted(tariff["rates"], key=lambda row: ("customer" in row, "end_office" in row, row["effective"])):
        wanted = {"direction": direction, "service": service, "route": route}
        wanted |= {"customer": customer_code, "end_office": office_name}
        if row["effective"] <= day <= row.get("through", day) and all(names(row, *each) for each in wanted.items()):
            unit = row.get("unit", "minute")
            if unit != "query" or service == "toll_free":
                prices = row["interstate"], row.get("voip", row["interstate"]), row["intrastate"]
                miles = miles_on(office, day) if unit == "minute_mile" else 1
                rates[row["element"]] = unit, row.get("count", 1), miles, list(map(Fraction, prices))
    return piu, pvu, {element: rate for element, rate in rates.items() if any(rate[-1])}


def standing_calls(config, cdrs):
    rivals = defaultdict(list)
    for cdr in cdrs:
        state = config["end_offices"][cdr["end_office"]]["state"]
        toll_free = cdr["direction"] == "originating" and cdr["called"].startswith("800")
        far = ("jip", "calling") if cdr["direction"] == "terminating" else ("called",)
        place = next(filter(None, (PLACES.get(cdr.get(name, "")[:3]) for name in far)), None)
        evidence = "unknown" if not place else "intrastate" if place == state else "interstate"
        start = datetime.fromisoformat(cdr["start"])
        identity = cdr["customer"], state, cdr["switch"], cdr["id"], cdr["direction"], start
        detail = (
            Fraction(cdr["seconds"]),
            cdr["end_office"],
            "toll_free" if toll_free else "standard",
            cdr["route"],
            evidence,
        )
        rivals[identity].append((-cdr.get("version", 0), not cdr.get("void"), *detail))
    return [(identity, min(records)[2:]) for identity, records in rivals.items() if min(records)[1]]


def standing_factors(events):
    ranked = sorted(events, key=lambda event: (event.get("version", 0), event.get("void", False)))
    last = {(event.get("customer"), event["state"], event["id"]): event for event in ranked}
    return [event for event in last.values() if not event.get("void")]


def closed_accounts(splits, orders):
    """The keys of the splits that the last order to cover them closes. Every period is taken to have ended."""
    closed = set()
    for split in splits:
        key = "|".join(split[name] for name in ("customer", "state", "period", "end_office"))
        for order in orders:
            if all(order.get(name, split[name]) == split[name] for name in ("customer", "state")):
                closed -= {key} if order.get("reopen") == split["period"] else set()
                closed |= {key} if order.get("close") == split["period"] else set()
    return closed


def price(tariff, direction, piu, pvu, rates, calls):
    seconds = {name: sum(each for evidence, each in calls if evidence == name) for name in ("interstate", "unknown")}
    total, unknown = sum(each for _, each in calls), seconds["unknown"]
    if "unknown_floor" in tariff and direction == "terminating":
        unknown = min(unknown, total * tariff["unknown_floor"] / 100)
    interstate = seconds["interstate"] + unknown * piu
    parts = [interstate, (total - interstate) * pvu, (total - interstate) * (1 - pvu)]
    minutes = (
        math.floor(total / 60 + Fraction(1, 2)) if tariff.get("round_minutes") == "nearest" else math.ceil(total / 60)
    )
    exact = [part / total * minutes * 100 if total else 0 for part in parts]
    shares = [math.floor(each) for each in exact]
    for at in sorted(range(3), key=lambda at: shares[at] - exact[at])[: minutes * 100 - sum(shares)]:
        shares[at] += 1
    cents = 0
    for unit, count, miles, prices in rates.values():
        quantities = [Fraction(share, 100) * miles for share in shares]
        if unit == "query":
            quantities = [len(calls) * piu, 0, len(calls) * (1 - piu)]
        for quantity, rate in zip(quantities, prices, strict=True):
            cents += math.floor(count * quantity * rate * 100 + Fraction(1, 2))
    return [len(calls), *shares, cents]


def audit(config_text, cdrs, factors):
    """{key: (calls, interstate, voip, intrastate, amount)} of each split that has calls."""
    config = tomllib.loads(config_text, parse_float=Decimal)
    lines, run_starts, factors = defaultdict(list), {}, standing_factors(factors)
    for (customer, state, _, _, direction, start), (seconds, office, service, route, evidence) in standing_calls(
        config, cdrs
    ):
        tariff, bill_day = config["states"][state], config["customers"].get(customer, {}).get("bill_day", 1)
        events = [each for each in factors if each["state"] == state and each.get("customer", customer) == customer]
        day = start.astimezone(ZoneInfo(tariff["timezone"])).date()
        first, traffic = period_start(day, bill_day), (direction, service, route)
        runs = run_starts.setdefault((customer, state, first, office, traffic), [])
        while len(runs) <= (day - first).days:
            whose = customer, office, config["end_offices"][office]
            today = terms(tariff, events, bill_day, first + DAY * len(runs), *traffic, *whose)
            runs.append(runs[-1] if runs and runs[-1][1] == today else (len(runs), today))
        lines[customer, state, first, office, traffic, runs[(day - first).days][0]].append((evidence, seconds))
    splits = defaultdict(lambda: [0] * 5)
    for (customer, state, first, office, traffic, run), calls in lines.items():
        line_terms = run_starts[customer, state, first, office, traffic][run][1]
        line = price(config["states"][state], traffic[0], *line_terms, calls)
        key = f"{customer}|{state}|{first:%Y-%m}|{office}"
        splits[key] = [a + b for a, b in zip(splits[key], line, strict=True)]
    return {key: (calls, *(f"{Decimal(n) / 100:.2f}" for n in rest)) for key, (calls, *rest) in splits.items()}
