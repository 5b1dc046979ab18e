"""Where a period's factors or call detail look wrong, and how much money rests on each."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple

from models.rating.arithmetic import whole_minutes
from models.rating.terms import WHOLE_BP, combined_pvu_e8
from models.records.billing import Line
from models.study.sample import ratio_bp
from models.tariff.config import Config
from models.values.keys import SplitKey
from models.values.periods import period_days
from models.values.wording import dollars, of_bp, of_e8, reports_named

from .applied_factors import AppliedFactors, applied_factors
from .factor_reports import Report, Reports, in_force
from .reading import tracked
from .repricing import SeenRates, configured_run, gives_line
from .splits import Split

_E8_IN_BP = 10_000

Placed = tuple[SplitKey, Line]


class Limits(NamedTuple):
    """What an audit lets pass.

    In basis points: the PIU's distance, the PVU's jump, and the share of minutes with no calling number.
    """

    piu_bp: int
    jump_bp: int
    no_number_bp: int


class Finding(NamedTuple):
    """Something that looks wrong in one account.

    `cents` is what the bill would gain if the suspicion held. `exact` is False where a rate or rule isn't known.
    """

    customer: str
    state: str
    kind: str
    found: str
    compared_with: str
    sentences: list[str]
    cents: int
    exact: bool


class _Jump(NamedTuple):
    day: date
    before: str
    after: str
    source: str


class _Stakes:
    def __init__(self, splits: list[Split], config: Config | None) -> None:
        self._seen = SeenRates(splits)
        self._config = config

    def of(self, changes: Iterable[tuple[Placed, dict[str, int]]]) -> tuple[int, bool]:
        cents, exact = 0, True
        for (key, line), factors in changes:
            terms = configured_run(line, key, self._config) if self._config else None
            if not (terms and gives_line(terms, line)):
                terms, complete = self._seen.terms(line, key)
                # Under a PIU of 0, the minutes can't show whether the state caps the unknown time.
                hides_floor = line.direction == "terminating" and not line.piu_bp and factors.get("piu_bp")
                exact = exact and complete and gives_line(terms, line) and not hides_floor
            cents += terms.price(line, **factors)[1] - terms.price(line)[1]
        return cents, exact


@dataclass(frozen=True)
class _Account:
    """One customer in one state. `earlier` are the lines of the period before."""

    customer: str
    state: str
    first_day: date
    lines: list[Placed]
    earlier: list[Line]
    reports: list[Report]
    config: Config | None
    stakes: _Stakes

    @cached_property
    def _applied(self) -> dict[tuple[object, ...], AppliedFactors]:
        return {}

    def applied(self, line: Line) -> AppliedFactors:
        # Each end office has the same runs.
        run = line.traffic, line.first, line.through, line.piu, line.pvu, *line.factors, *line.spans
        if run not in self._applied:
            self._applied[run] = applied_factors(line, self.reports, bill_day_known=bool(self.config))
        return self._applied[run]

    def finding(
        self,
        kind: str,
        values: tuple[str, str],
        what: list[str],
        otherwise: str,
        changes: list[tuple[Placed, dict[str, int]]],
    ) -> Finding:
        cents, exact = self.stakes.of(changes)
        amount = f"{'' if exact else 'about '}{dollars(abs(cents))} {'less' if cents < 0 else 'more'}"
        stake = f"{otherwise} the bill would be {amount if cents or not exact else 'the same'}."
        return Finding(self.customer, self.state, kind, *values, [*what, stake], cents, exact)


def audit(
    period: str, splits: Iterable[Split], reports: Reports, config: Config | None, limits: Limits
) -> list[Finding]:
    """A period's findings. `splits` are those of the period and of the one before. The largest stake comes first."""
    now: dict[tuple[str, str], list[Split]] = defaultdict(list)
    earlier: dict[tuple[str, str], list[Split]] = defaultdict(list)
    for split in splits:
        if split.totals.calls:
            (now if split.key.period == period else earlier)[split.key[:2]].append(split)
    stakes = _Stakes([split for own in now.values() for split in own], config)
    findings: list[Finding] = []
    # Unpacked lines are large, so only one account's are held at a time.
    for (customer, state), own_splits in tracked("Auditing", now.items()):
        own = [(split.key, line) for split in own_splits for line in split.lines()]
        first_day = period_days(period, config.bill_day(customer))[0] if config else min(line.first for _, line in own)
        before = [line for split in earlier[customer, state] for line in split.lines()]
        account = _Account(customer, state, first_day, own, before, reports.bearing_on(customer, state), config, stakes)
        findings += _piu_findings(account, limits.piu_bp)
        findings += _jump_findings(account, limits.jump_bp)
        findings += _no_number_findings(account, limits.no_number_bp)
    return sorted(findings, key=lambda finding: (-abs(finding.cents), finding))


def _piu_findings(account: _Account, limit_bp: int) -> Iterator[Finding]:
    by_value: dict[int, list[Placed]] = defaultdict(list)
    for key, line in account.lines:
        # No toll-free call is ever placed, so the placed ones say nothing of their PIU.
        if line.service == "standard" and ((applied := account.applied(line)).piu or applied.unknown_ids):
            by_value[line.piu_bp].append((key, line))
    for piu_bp, lines in by_value.items():
        interstate_ms = sum(line.evidence_ms[0] for _, line in lines)
        placed_ms = interstate_ms + sum(line.evidence_ms[1] for _, line in lines)
        if abs(piu_bp * placed_ms - interstate_ms * WHOLE_BP) <= limit_bp * placed_ms:
            continue
        share_bp = ratio_bp(interstate_ms, placed_ms)
        reports = [report for _, line in lines for report in account.applied(line).piu]
        source = reports_named(report.factor.id for report in reports) if reports else "reported or default"
        what = [
            f"Its PIU is {of_bp(piu_bp)} ({source}), "
            f"but {of_bp(share_bp)} of its {_minutes(placed_ms)} placed minutes are interstate."
        ]
        if citation := _piu_citation(account, reports):
            what.append(f"A PIU may not be changed to account for VoIP ({citation}).")
        changes = [(placed, {"piu_bp": share_bp}) for placed in lines if _has_unknown(placed)]
        yield account.finding("piu", (of_bp(piu_bp), of_bp(share_bp)), what, f"At {of_bp(share_bp)}", changes)


def _piu_citation(account: _Account, reports: list[Report]) -> str:
    if account.config and account.state in account.config.states:
        return account.config.states[account.state].rules.citation("piu")
    return next((report.citation for report in reports), "")


def _jump_findings(account: _Account, limit_bp: int) -> Iterator[Finding]:
    by_jump: dict[_Jump, list[tuple[Placed, dict[str, int]]]] = defaultdict(list)
    found: dict[tuple[object, ...], tuple[_Jump, int] | None] = {}
    for key, line in account.lines:
        if (run := (line.direction, line.first, line.through, line.pvu)) not in found:
            found[run] = _jump(account, line, limit_bp)
        if jumped := found[run]:
            by_jump[jumped[0]].append(((key, line), {"pvu_e8": jumped[1]}))
    for jump, changes in by_jump.items():
        what = [f"{jump.source} went from {jump.before} to {jump.after} on {jump.day}."]
        yield account.finding("pvu_jump", (jump.after, jump.before), what, f"At {jump.before}", changes)


def _jump(account: _Account, line: Line, limit_bp: int) -> tuple[_Jump, int] | None:
    """The jump within this period that led to the line's PVU, and the combined PVU without it."""
    applied = account.applied(line)
    pair = next((pair for pair in applied.pvu if pair.customer), None)
    if pair is None and not applied.unknown_ids:
        return None
    if pair and pair.customer[0].decision:
        day, report = line.first, pair.customer[0]
        while day >= account.first_day:
            before = in_force(account.reports, "pvu_customer", line.direction, day - timedelta(1))
            if before is None:
                return _combined_jump(account, line, limit_bp)
            if (before_bp := before.factor.percent_bp) != pair.customer_bp:
                if abs(before_bp - pair.customer_bp) <= limit_bp:
                    return None
                jump = _Jump(
                    day, of_bp(before_bp), of_bp(pair.customer_bp), f"Its PVU ({reports_named([report.factor.id])})"
                )
                return jump, combined_pvu_e8(before_bp, pair.company_bp)
            day, report = day - timedelta(1), before
        return None
    return _combined_jump(account, line, limit_bp)


def _combined_jump(account: _Account, line: Line, limit_bp: int) -> tuple[_Jump, int] | None:
    """A jump in the combined PVU.

    For a first report, or where the reports aren't known: the lines' own PVU, which has the company's in it.
    """
    others = [*account.earlier, *(other for _, other in account.lines)]
    before = [other for other in others if other.direction == line.direction and other.through < line.first]
    day = line.first
    for other in sorted(before, key=lambda other: (other.through, other.first), reverse=True):
        if other.pvu != line.pvu:
            if day < account.first_day or abs(other.pvu_e8 - line.pvu_e8) <= limit_bp * _E8_IN_BP:
                return None
            return _Jump(day, of_e8(other.pvu_e8), of_e8(line.pvu_e8), "Its combined PVU"), other.pvu_e8
        day = min(day, other.first)
    return None


def _no_number_findings(account: _Account, limit_bp: int) -> Iterator[Finding]:
    lines = [(key, line) for key, line in account.lines if line.direction == "terminating"]
    total_ms = sum(sum(line.evidence_ms) for _, line in lines)
    unknown_ms = sum(line.evidence_ms[2] for _, line in lines)
    if unknown_ms * WHOLE_BP > limit_bp * total_ms:
        share = of_bp(ratio_bp(unknown_ms, total_ms))
        what = [f"{share} of its {_minutes(total_ms)} terminating minutes have no calling number that can be placed."]
        changes = [(placed, {"piu_bp": 0}) for placed in lines if _has_unknown(placed)]
        yield account.finding(
            "no_calling_number", (share, of_bp(limit_bp)), what, "If all were within the state,", changes
        )


def _has_unknown(placed: Placed) -> bool:
    return bool(placed[1].evidence_ms[2])


def _minutes(duration_ms: int) -> str:
    return f"{whole_minutes(duration_ms, 'nearest'):,}"
