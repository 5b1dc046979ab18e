"""The calls behind a split, found again among the CDRs, and whether they add up to it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np

from models.ledger.standing import StandingCalls, local_day
from models.meter.attribution import Attribution
from models.meter.cdrs import Cdrs
from models.meter.envelopes import opened
from models.records.billing import Line
from models.records.cdr import Call, Cdr, attributed, classify, parse_cdr
from models.records.messages import Records, decode_record
from models.study.impression import US_ZONES
from models.tariff.config import Config
from models.tariff.offices import EndOffice
from models.values.errors import BadRecord
from models.values.figures import thousandths
from models.values.instants import from_ms
from models.values.keys import SplitKey
from models.values.periods import DAY_MS, day_number, period_days
from models.values.traffic import EVIDENCE
from models.values.wording import counted, days, seconds, traffic_name
from streams.spool import Spool

from .assumed import assumed_config, default_rules
from .splits import Split

# It hands every CDR to its argument.
Scan = Callable[[Callable[[Records], None]], None]

CALL_FIELDS = ("start", "id", "switch", "direction", "service", "route", "seconds", "evidence", "placed_by", "number")


@dataclass(frozen=True)
class CallsBehind:
    """The calls that stand behind a split.

    `differences` has a sentence for each line that the calls don't add up to.
    """

    calls: list[Call]
    differences: list[str]
    assumption: str = ""

    @property
    def verdict(self) -> list[str]:
        found = f"{counted(len(self.calls), 'call')} and {seconds(sum(call.cdr.duration_ms for call in self.calls))} s"
        said = [f"The calls add up to the split, line by line: {found}."]
        if self.differences:
            said = [
                f"The calls do not add up to the split: found {found}.",
                *self.differences,
                "CDRs may have left the topic or be in other files, or the worker may not have rated them yet.",
            ]
        return said + [self.assumption] * bool(self.assumption)

    def rows(self) -> Iterator[dict[str, str]]:
        return map(call_fields, self.calls)


def call_fields(call: Call) -> dict[str, str]:
    cdr, start = call.cdr, from_ms(call.start_ms).astimezone(call.tariff.zone)
    values = (
        start.isoformat(timespec="milliseconds" if start.microsecond else "seconds"),
        cdr.id,
        cdr.switch,
        *call.traffic,
        thousandths(cdr.duration_ms),
        call.evidence,
        call.placed_by,
        cdr.number(call.placed_by),
    )
    return dict(zip(CALL_FIELDS, values, strict=True))


def calls_behind(split: Split, scan: Scan, config: Config | None) -> CallsBehind:
    key, lines = split.key, split.lines()
    cdrs = _candidates(key, scan, config or assumed_config(default_rules(), ZoneInfo("UTC")))
    if config:
        calls = _standing(key, cdrs, config, period_days(key.period, config.bill_day(key.customer)), check_rates=True)
        return CallsBehind(calls, _differences(lines, calls))
    return _without_a_configuration(key, lines, cdrs)


def _without_a_configuration(key: SplitKey, lines: list[Line], cdrs: list[Cdr]) -> CallsBehind:
    """Tries each time zone, with the office placed in the state and not, until the calls add up."""
    span = period_days(key.period, 1)
    if lines:
        span = min(line.first for line in lines), max(line.through for line in lines)
    rules, tried = default_rules(), []
    for zone in US_ZONES:
        for offices in ({key.end_office: EndOffice(key.state)}, {})[not key.end_office :]:
            calls = _standing(key, cdrs, assumed_config(rules, ZoneInfo(zone), offices), span, check_rates=False)
            assumption = f"Without --config, days are taken in {zone}, and numbers are placed in the default order."
            tried.append(CallsBehind(calls, _differences(lines, calls), assumption))
            if not tried[-1].differences:
                return tried[-1]
        tried = [min(tried, key=lambda each: len(each.differences))]
    return tried[0]


def _candidates(key: SplitKey, scan: Scan, config: Config) -> list[Cdr]:
    """The customer's records at this office, and those that may have moved one of them to another office."""
    # Whatever the bill day and the zone.
    earliest_ms = (day_number(period_days(key.period, 1)[0]) - 1) * DAY_MS
    latest_ms = (day_number(period_days(key.period, 28)[1]) + 2) * DAY_MS
    found: list[Cdr] = []
    attribution = Attribution(config)

    def take(records: Records) -> None:
        if not records.texts:
            return
        cdrs = Cdrs(records.texts)
        records, came_from = opened(records, np.flatnonzero(cdrs.odd).tolist())
        if not records.texts:
            return
        whose = attribution.of(cdrs := cdrs if came_from is None else Cdrs(records.texts))
        is_near = whose.customers.are(key.customer) & ~(whose.odd | whose.set_aside)
        is_near &= (earliest_ms <= cdrs.start_ms) & (cdrs.start_ms <= latest_ms)
        is_here = whose.offices.are(key.end_office)
        for index in np.flatnonzero(whose.odd | (is_near & is_here)).tolist():
            # The worker rejected such a record too, so it is behind no split.
            with suppress(BadRecord):
                cdr = attributed(parse_cdr(records.fields(index)), config)
                if cdr.customer == key.customer and earliest_ms <= cdr.start.ms <= latest_ms:
                    found.append(cdr)
        if others := [at for at in np.flatnonzero(is_near & ~is_here).tolist() if at not in records.faults]:
            texts, ids = list(records.texts), cdrs.ids.tolist()
            elsewhere.add([(ids[at], texts[at]) for at in others])

    # Which of the others matter is known only at the end, so they wait on disk.
    with Spool[list[tuple[str, bytes]]]() as elsewhere:
        scan(take)
        ids = {cdr.id for cdr in found}
        return found + [parse_cdr(decode_record(text)) for part in elsewhere for id, text in part if id in ids]


def _standing(
    key: SplitKey, cdrs: list[Cdr], config: Config, span: tuple[date, date], *, check_rates: bool
) -> list[Call]:
    standing = StandingCalls[Call]()
    for cdr in cdrs:
        with suppress(BadRecord):
            call = classify(cdr, config)
            if call.tariff.state != key.state or not span[0] <= (day := local_day(call)) <= span[1]:
                continue
            office = call.cdr.end_office
            if cdr.void or not (check_rates and config.rate_fault(key.state, office, call.traffic, day, key.customer)):
                standing.add(call, call)
    calls = [call for _, call in standing if call.cdr.end_office == key.end_office]
    return sorted(calls, key=lambda call: (call.start_ms, call.cdr.switch, call.cdr.id, call.cdr.direction))


def _differences(lines: list[Line], calls: list[Call]) -> list[str]:
    sums = [[0, 0, 0, 0] for _ in lines]
    runs = [(line.traffic, line.first, line.through) for line in lines]
    strays = 0
    for call in calls:
        day = local_day(call)
        for (traffic, first, through), found in zip(runs, sums, strict=True):
            if traffic == call.traffic and first <= day <= through:
                found[0] += 1
                found[1 + EVIDENCE.index(call.evidence)] += call.cdr.duration_ms
                break
        else:
            strays += 1

    def described(count: int, *evidence_ms: int) -> str:
        times = ", ".join(f"{seconds(ms)} s {name}" for name, ms in zip(EVIDENCE, evidence_ms, strict=True))
        return f"{counted(count, 'call')} ({times})"

    return [
        f"{traffic_name(line.traffic).capitalize()}, {days(line.first, line.through)}: "
        f"billed {described(line.calls, *line.evidence_ms)}, found {described(*found)}."
        for line, found in zip(lines, sums, strict=True)
        if [line.calls, *line.evidence_ms] != found
    ] + [f"On none of the split's lines: {counted(strays, 'call')}."] * bool(strays)
