"""Where a period's factors or call detail look wrong, and how much money rests on each."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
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
from .splits import Split
from .stakes import Change, Stakes
from .usage import AlikeLines, alike_lines

_E8_IN_BP = 10_000

# For programs written against 0.1.0.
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


@dataclass(frozen=True)
class _Account:
    """One customer in one state. `earlier` are the lines of the period before."""

    customer: str
    state: str
    first_day: date
    lines: list[AlikeLines]
    earlier: list[Line]
    reports: list[Report]
    config: Config | None
    stakes: Stakes

    def applied(self, line: Line) -> AppliedFactors:
        return applied_factors(line, self.reports, bill_day_known=bool(self.config))

    def finding(
        self,
        kind: str,
        values: tuple[str, str],
        what: list[str],
        otherwise: str,
        changes: list[Change],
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
    stakes = Stakes([split for own in now.values() for split in own], config)
    findings: list[Finding] = []
    # Unpacked lines are large, so only one account's are held at a time.
    for (customer, state), own_splits in tracked("Auditing", now.items()):
        own = alike_lines(own_splits)
        first_day = period_days(period, config.bill_day(customer))[0] if config else min(a.line.first for a in own)
        before = [alike.line for alike in alike_lines(earlier[customer, state])]
        account = _Account(customer, state, first_day, own, before, reports.bearing_on(customer, state), config, stakes)
        findings += _piu_findings(account, limits.piu_bp)
        findings += _jump_findings(account, limits.jump_bp)
        findings += _no_number_findings(account, limits.no_number_bp)
    return sorted(findings, key=lambda finding: (-abs(finding.cents), finding))


def _piu_findings(account: _Account, limit_bp: int) -> Iterator[Finding]:
    by_value: dict[int, list[AlikeLines]] = defaultdict(list)
    for alike in account.lines:
        # No toll-free call is ever placed, so the placed ones say nothing of their PIU.
        if alike.line.service == "standard" and ((applied := account.applied(alike.line)).piu or applied.unknown_ids):
            by_value[alike.line.piu_bp].append(alike)
    for piu_bp, lines in by_value.items():
        interstate_ms, intrastate_ms, _ = _evidence_ms(lines)
        placed_ms = interstate_ms + intrastate_ms
        if abs(piu_bp * placed_ms - interstate_ms * WHOLE_BP) <= limit_bp * placed_ms:
            continue
        share_bp = ratio_bp(interstate_ms, placed_ms)
        reports = [report for alike in lines for report in account.applied(alike.line).piu]
        source = reports_named(report.factor.id for report in reports) if reports else "reported or default"
        what = [
            f"Its PIU is {of_bp(piu_bp)} ({source}), "
            f"but {of_bp(share_bp)} of its {_minutes(placed_ms)} placed minutes are interstate."
        ]
        if citation := _piu_citation(account, reports):
            what.append(f"A PIU may not be changed to account for VoIP ({citation}).")
        changes = [(alike, {"piu_bp": share_bp}) for alike in lines]
        yield account.finding("piu", (of_bp(piu_bp), of_bp(share_bp)), what, f"At {of_bp(share_bp)}", changes)


def _piu_citation(account: _Account, reports: list[Report]) -> str:
    if account.config and account.state in account.config.states:
        return account.config.states[account.state].rules.citation("piu")
    return next((report.citation for report in reports), "")


def _jump_findings(account: _Account, limit_bp: int) -> Iterator[Finding]:
    by_jump: dict[_Jump, list[Change]] = defaultdict(list)
    found: dict[tuple[object, ...], tuple[_Jump, int] | None] = {}
    for alike in account.lines:
        line = alike.line
        if (run := (line.direction, line.first, line.through, line.pvu)) not in found:
            found[run] = _jump(account, line, limit_bp)
        if jumped := found[run]:
            by_jump[jumped[0]].append((alike, {"pvu_e8": jumped[1]}))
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
    others = [*account.earlier, *(alike.line for alike in account.lines)]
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
    lines = [alike for alike in account.lines if alike.line.direction == "terminating"]
    total_ms, unknown_ms = sum(evidence_ms := _evidence_ms(lines)), evidence_ms[2]
    if unknown_ms * WHOLE_BP > limit_bp * total_ms:
        share = of_bp(ratio_bp(unknown_ms, total_ms))
        what = [f"{share} of its {_minutes(total_ms)} terminating minutes have no calling number that can be placed."]
        changes = [(alike, {"piu_bp": 0}) for alike in lines]
        yield account.finding(
            "no_calling_number", (share, of_bp(limit_bp)), what, "If all were within the state,", changes
        )


def _evidence_ms(lines: list[AlikeLines]) -> list[int]:
    return list(map(sum, zip((0, 0, 0), *(alike.evidence_ms for alike in lines), strict=True)))


def _minutes(duration_ms: int) -> str:
    return f"{whole_minutes(duration_ms, 'nearest'):,}"
