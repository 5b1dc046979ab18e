"""Which calls that are already rated a new table of trunk groups or carriers' codes would take for other calls."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

from ..tariff.config import Config
from ..tariff.trunks import TrunkGroup, Trunks
from ..values import limits
from ..values.errors import quoted
from ..values.wording import days

# By customer: the first and last days that have calls.
RatedDays = Mapping[str, tuple[date, date]]

_MOST_WARNINGS = 20
_OUTCOME = (
    "The calls that are rated stay as they are, and any that is sent again is another call, and is billed twice. "
    "To move them, or to undo a load of them, first follow 'Changing a table' in docs/trunks.md."
)


class _Move(NamedTuple):
    """With no `customer`, the calls may be anyone's."""

    what: str
    customer: str
    first: date = limits.FIRST_DAY
    through: date = limits.LAST_DAY


def reattributions(before: Config, now: Config, rated: RatedDays) -> list[str]:
    """A warning for each change that bears on days with calls."""
    found = []
    for move in (*_group_moves(before, now), *_code_moves(before.trunks, now.trunks), *_prefix_moves(before, now)):
        spans = [span for customer, span in rated.items() if move.customer in ("", customer)]
        if spans := [
            (max(a, move.first), min(b, move.through)) for a, b in spans if a <= move.through and move.first <= b
        ]:
            span = days(min(first for first, _ in spans), max(through for _, through in spans))
            found.append(f"{move.what}, for days already rated ({span}).")
    more = [f"And {len(found) - _MOST_WARNINGS:,} more such changes."] * (len(found) > _MOST_WARNINGS)
    return [*found[:_MOST_WARNINGS], *more, *[_OUTCOME] * bool(found)]


def _owner(group: TrunkGroup | None, config: Config) -> str:
    """All of a row that bears on its calls' identity."""
    if not (group and group.access):
        return "no access group" if group else "unlisted"
    state = config.office(group.end_office).state
    return (f"customer {group.customer}'s" if group.customer else "shared") + f" in {state}" * bool(state)


def _group_moves(before: Config, now: Config) -> Iterator[_Move]:
    if not before.trunks.groups:
        # With no table, a call that had its direction went by its carrier's code, as on a shared group.
        shared = {key: [TrunkGroup(rows[0].name)] for key, rows in now.trunks.groups.items()}
        before = replace(before, trunks=Trunks(shared))
    for key, rows in before.trunks.groups.items():
        both = Trunks({key: rows + now.trunks.groups.get(key, [])})
        bounds = sorted({*both.days_of_change, limits.LAST_DAY + timedelta(1)})
        for switch in dict.fromkeys(row.switch for row in both.groups[key]):
            for first, after in pairwise(bounds):
                old, new = (config.trunks.group(key, switch, first) for config in (before, now))
                if old and old.access and (was := _owner(old, before)) != (becomes := _owner(new, now)):
                    name = quoted(old.name) + f" of switch {quoted(switch)}" * bool(switch)
                    what = f"Trunk group {name} was {was} and is now {becomes}"
                    yield _Move(what, old.customer, first, after - timedelta(1))


def _code_moves(before: Trunks, now: Trunks) -> Iterator[_Move]:
    for cic in sorted(before.cics.keys() | now.cics.keys()):
        if (old := before.cics.get(cic, cic)) != (new := now.cics.get(cic, cic)):
            yield _Move(f"CIC {cic} was customer {old}'s and is now {new}'s", old)
    for ocn, old in before.ocns.items():
        if (other := now.ocns.get(ocn)) != old:
            yield _Move(f"OCN {ocn} was customer {old}'s and is now {other or 'nobody'}'s", old)


def _prefix_moves(before: Config, now: Config) -> Iterator[_Move]:
    """An end office is no part of a call's identity, but its state is."""
    for prefix in sorted(before.trunks.prefixes.keys() | now.trunks.prefixes.keys()):
        old, new = (
            config.office(config.trunks.office_serving(prefix)).state or config.area_codes.get(prefix[:3], "no state")
            for config in (before, now)
        )
        if old != new:
            yield _Move(f"Numbers that begin {prefix} were in {old} and are now in {new}", "")
