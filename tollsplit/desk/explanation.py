"""A split worked step by step, with what has moved since its close."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import msgspec

from models.rating.line_changes import line_changes
from models.records.billing import Line
from models.tariff.config import Config, names_in
from models.values.keys import SplitKey
from models.values.traffic import JURISDICTIONS, Traffic
from models.values.wording import (
    counted,
    customer_named,
    dollars,
    minutes,
    reports_named,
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
    names: Mapping[str, str] = field(default_factory=dict)

    @property
    def title(self) -> str:
        customer, state, period, office = self.split.key
        where = f"end office {office}" if office else "no end office"
        return f"Customer {customer_named(customer, self.names)} in {state}, period {period}, {where}"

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
    return Explanation(split, lines, list(_since_close(split, final)), notes, names_in(config))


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
    yield from changes_in_words([(final.lines(), split.lines())])


def changes_in_words(revisions: Iterable[tuple[list[Line], list[Line]]], *, terms_only: bool = False) -> Iterator[str]:
    """Of some splits' lines, before and after. Each change is said once, with the traffic that it reached."""
    every: set[Traffic] = set()
    reached: dict[str, set[Traffic]] = defaultdict(set)
    for before, after in revisions:
        every.update(line.traffic for line in (*before, *after))
        for change in line_changes(before, after):
            if change.cause in ("factor", "rate") or not terms_only:
                reached[change.words].add(change.traffic)
    for words, some in reached.items():
        yield f"{_which(sorted(some), sorted(every)).capitalize()}: {words}."


def _which(some: list[Traffic], every: list[Traffic]) -> str:
    if len(some) > 1 and some == every:
        return "all traffic"
    if len(some) > 1 and some == [traffic for traffic in every if traffic.direction == some[0].direction]:
        return f"{some[0].direction} traffic"
    return "; ".join(map(traffic_name, some))
