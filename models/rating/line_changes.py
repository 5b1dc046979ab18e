"""What differs between two revisions of a split's lines, and why."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from ..records.billing import Line
from ..values.figures import trimmed
from ..values.traffic import Traffic
from ..values.wording import counted, days, of_bp, of_e8, reports_named, seconds

Cause = Literal["late_calls", "corrected_calls", "factor", "rate"]


class LineChange(NamedTuple):
    traffic: Traffic
    cause: Cause
    words: str


def line_changes(before: Sequence[Line], after: Sequence[Line]) -> Iterator[LineChange]:
    for traffic in sorted({line.traffic for line in (*before, *after)}):
        was, now = ([line for line in lines if line.traffic == traffic] for lines in (before, after))
        if _detail(was) != _detail(now):
            has_more = sum(line.calls for line in now) > sum(line.calls for line in was)
            words = f"{_detail(was)} became {_detail(now)}"
            yield LineChange(traffic, "late_calls" if has_more else "corrected_calls", words)
        for old in was:
            for new in now:
                if max(old.first, new.first) <= min(old.through, new.through):
                    yield from _changed_terms(old, new)


def _detail(lines: list[Line]) -> str:
    interstate, intrastate, unknown = (seconds(sum(line.evidence_ms[at] for line in lines)) for at in range(3))
    calls = counted(sum(line.calls for line in lines), "call")
    times = f"{interstate} s interstate, {intrastate} s within the state, {unknown} s unknown"
    return f"{calls} ({times})" if lines else "no calls"


def _changed_terms(old: Line, new: Line) -> Iterator[LineChange]:
    when, new_terms = days(max(old.first, new.first), min(old.through, new.through)), _terms(new)
    for name, value in _terms(old).items():
        if new_terms.get(name, value) != value:
            is_factor = name in ("PIU", "PVU")
            fresh = [each for each in new.factors if each not in old.factors and is_factor]
            words = f"the {name} for {when} went from {value} to {new_terms[name]}"
            words += f", with {reports_named(fresh)}" if fresh else ""
            yield LineChange(new.traffic, "factor" if is_factor else "rate", words)
    # A line with no minutes shows no charge for them, whatever is in force.
    if any(old.mou.shares) and any(new.mou.shares):
        was, now = ({charge.element for charge in line.charges} for line in (old, new))
        for element in sorted(was ^ now):
            words = f"{element} is {'now' if element in now else 'no longer'} charged for {when}"
            yield LineChange(new.traffic, "rate", words)


def _terms(line: Line) -> dict[str, str]:
    terms = {"PIU": of_bp(line.piu_bp), "PVU": of_e8(line.pvu_e8)}
    for charge in line.charges:
        name = f"{charge.jurisdiction.replace('voip', 'VoIP')} rate of {charge.element}"
        terms[name], terms[f"count of {charge.element}"] = charge.rate, str(charge.count)
        if charge.unit == "minute_mile":
            terms["billed mileage"] = trimmed(line.miles_e8(charge.element), 8)
    return terms
