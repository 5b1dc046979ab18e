"""A split worked step by step, with what has moved since its close."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import msgspec

from models.records.billing import Line
from models.tariff.config import Config
from models.values.figures import trimmed
from models.values.keys import SplitKey
from models.values.traffic import JURISDICTIONS, Traffic
from models.values.wording import (
    counted,
    days,
    dollars,
    minutes,
    of_bp,
    of_e8,
    reports_named,
    seconds,
    signed,
    traffic_name,
)

from .applied_factors import applied_factors
from .factor_reports import Reports
from .repricing import configured_run, gives_line
from .splits import Split, less
from .workings import Workings

_STATUS = {
    "running": "The period is open, so these figures may still change.",
    "final": "The period is closed, and nothing has moved since.",
    "adjustment": "The split has been adjusted since its period closed.",
}


@dataclass(frozen=True)
class Explanation:
    """A split in words. `notes` say what isn't known, and which option would show it."""

    split: Split
    lines: list[Workings]
    since_close: list[str]
    notes: list[str]

    @property
    def title(self) -> str:
        customer, state, period, office = self.split.key
        return (
            f"Customer {customer} in {state}, period {period}, {f'end office {office}' if office else 'no end office'}"
        )

    @property
    def summary(self) -> list[str]:
        calls, interstate, voip, intrastate, cents = self.split.totals
        return [
            f"{dollars(cents)} for {counted(calls, 'call')}: {minutes(interstate)} interstate, {minutes(voip)} VoIP "
            f"and {minutes(intrastate)} intrastate minutes.",
            f"This is revision {self.split.revision}. {_STATUS[self.split.status]}",
        ]

    def as_json(self) -> dict[str, Any]:
        split = self.split
        lines = [
            line | {"steps": [step._asdict() for step in worked.steps]}
            for line, worked in zip(msgspec.json.decode(split.lines_json), self.lines, strict=True)
        ]
        return {
            **split.key._asdict(),
            "revision": split.revision,
            "status": split.status,
            **split.totals.as_json(),
            **({"billed": split.billed.as_json()} if split.billed else {}),
            "lines": lines,
            "since_close": self.since_close,
            "notes": self.notes,
        }


def explain(split: Split, final: Split | None, reports: Reports, config: Config | None) -> Explanation:
    key = split.key
    bearing = reports.bearing_on(key.customer, key.state)
    lines = [
        _worked(Workings(line, applied_factors(line, bearing, bill_day_known=bool(config)), None, None), key, config)
        for line in split.lines()
    ]
    notes = []
    if unknown := sorted({name for worked in lines for name in worked.applied.unknown_ids}):
        notes.append(
            f"The content of {reports_named(unknown)} isn't known here. The decisions topic has it; "
            "with --from, give the reports with --factors FILE."
        )
    if config is None:
        notes.append("--config would add the miles, and the tariff's rules with their paragraphs.")
    elif any(worked.tariff is None for worked in lines):
        notes.append(
            f"{config.file} doesn't give the figures that were billed, so its rules are left out where they differ. "
            "Give the configuration that rated this split."
        )
    return Explanation(split, lines, list(_since_close(split, final)), notes)


def _worked(bare: Workings, key: SplitKey, config: Config | None) -> Workings:
    if config and (terms := configured_run(bare.line, key, config)) and gives_line(terms, bare.line):
        office = config.office(key.end_office).on(bare.line.first)
        return replace(bare, tariff=config.states[key.state], office=office, rates=terms.run.rates or ())
    return bare


def _since_close(split: Split, final: Split | None) -> Iterator[str]:
    if split.status != "adjustment" or split.billed is None:
        return
    billed, moved = split.billed, less(split.totals, split.billed)
    outcome = (
        "no change"
        if not moved.cents
        else f"{'a credit' if moved.cents < 0 else 'a further charge'} of {dollars(abs(moved.cents))}"
    )
    yield f"Billed {dollars(billed.cents)}, now {dollars(split.totals.cents)}: {outcome}."
    if not billed.calls:
        yield "The split had no calls at the close."
        return
    if moved.calls:
        yield f"Calls went from {billed.calls:,} to {split.totals.calls:,}."
    shifts = [
        f"{name.replace('voip', 'VoIP')} {signed(minutes(getattr(moved, name)))}"
        for name in JURISDICTIONS
        if getattr(moved, name)
    ]
    if shifts:
        yield f"Minutes moved: {', '.join(shifts)}."
    if final is None:
        yield "The lines as they were billed are no longer at hand, so only the totals can be compared."
        return
    before, after = final.lines(), split.lines()
    every = sorted({line.traffic for line in (*before, *after)})
    reached: dict[str, list[Traffic]] = defaultdict(list)
    for traffic in every:
        was, now = ([line for line in lines if line.traffic == traffic] for lines in (before, after))
        for change in _changes(was, now):
            reached[change].append(traffic)
    for change, some in reached.items():
        yield f"{_which(some, every).capitalize()}: {change}."


def _which(some: list[Traffic], every: list[Traffic]) -> str:
    if len(some) > 1 and some == every:
        return "all traffic"
    if len(some) > 1 and some == [traffic for traffic in every if traffic.direction == some[0].direction]:
        return f"{some[0].direction} traffic"
    return "; ".join(map(traffic_name, some))


def _changes(was: list[Line], now: list[Line]) -> Iterator[str]:
    def detail(lines: list[Line]) -> str:
        interstate, intrastate, unknown = (seconds(sum(line.evidence_ms[at] for line in lines)) for at in range(3))
        calls = counted(sum(line.calls for line in lines), "call")
        return f"{calls} ({interstate} s interstate, {intrastate} s within the state, {unknown} s unknown)"

    if detail(was) != detail(now):
        yield f"{detail(was) if was else 'no calls'} became {detail(now) if now else 'no calls'}"
    for old in was:
        for new in now:
            first, through = max(old.first, new.first), min(old.through, new.through)
            if first <= through:
                old_terms, new_terms = _terms(old), _terms(new)
                for name, value in old_terms.items():
                    if new_terms.get(name, value) != value:
                        fresh = [each for each in new.factors if each not in old.factors and name in ("PIU", "PVU")]
                        cause = f", with {reports_named(fresh)}" if fresh else ""
                        yield f"the {name} for {days(first, through)} went from {value} to {new_terms[name]}{cause}"


def _terms(line: Line) -> dict[str, str]:
    terms = {"PIU": of_bp(line.piu_bp), "PVU": of_e8(line.pvu_e8)}
    for charge in line.charges:
        name = f"{charge.jurisdiction.replace('voip', 'VoIP')} rate of {charge.element}"
        terms[name], terms[f"count of {charge.element}"] = charge.rate, str(charge.count)
        if charge.unit == "minute_mile":
            terms["billed mileage"] = trimmed(line.miles_e8(charge.element), 8)
    return terms
