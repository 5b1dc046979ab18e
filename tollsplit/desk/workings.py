"""One line of a split in plain words. Each figure is the line's own, or comes from the rating core's steps."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal, localcontext
from itertools import chain
from typing import NamedTuple

from models.rating.announcements import FACTOR_NAMES
from models.rating.arithmetic import WEIGHT_SCALE, share_out, unknown_by_piu_e4, weigh, whole_minutes
from models.rating.terms import WHOLE_BP
from models.records.billing import Charge, Line, Span
from models.tariff.config import Tariff
from models.tariff.offices import EndOffice
from models.tariff.rates import Rate
from models.values.figures import trimmed
from models.values.wording import (
    counted,
    days,
    dollars,
    grouped,
    listed,
    minutes,
    of_bp,
    of_e8,
    reports_named,
    seconds,
    traffic_name,
)

from .applied_factors import AppliedFactors, PvuReports
from .factor_reports import Report


class Step(NamedTuple):
    title: str
    sentences: list[str]


class WorkedCharge(NamedTuple):
    """A charge, its unit in words ("" if it isn't known), and its amount before rounding to the cent."""

    charge: Charge
    unit: str
    exact: str


@dataclass(frozen=True)
class Workings:
    """A line, and what is known of its terms. Its `tariff`, `office` and `rates` come from a configuration."""

    line: Line
    applied: AppliedFactors
    tariff: Tariff | None
    office: EndOffice | None
    rates: tuple[Rate, ...] = ()

    @property
    def heading(self) -> str:
        return f"{traffic_name(self.line.traffic).capitalize()}, {days(self.line.first, self.line.through)}"

    @property
    def floor_bp(self) -> int | None:
        return self.tariff.rules.unknown_floor_bp if self.tariff and self.line.direction == "terminating" else None

    @property
    def weights(self) -> tuple[int, int, int]:
        return weigh(self.line.evidence_ms, self.line.piu_bp, self.line.pvu_e8, self.floor_bp)

    @property
    def gives_the_minutes(self) -> bool:
        """Whether what is known of the rules leads to the minutes that were billed."""
        shares, total_ms = self.line.mou.shares, sum(self.line.evidence_ms)
        roundings = (self.tariff.rules.round_minutes,) if self.tariff else ("up", "nearest")
        rounded = sum(shares) in [100 * whole_minutes(total_ms, rounding) for rounding in roundings]
        return rounded and tuple(share_out(sum(shares), self.weights)) == shares

    @property
    def steps(self) -> list[Step]:
        return [
            Step("Call detail", self._evidence()),
            Step("PIU", self._piu()),
            Step("PVU", self._pvu()),
            Step("Rounding", self._rounding()),
            Step("Charges", self._charging()),
        ]

    @property
    def charges(self) -> list[WorkedCharge]:
        names = {"minute": "minutes", "minute_mile": "minute-miles", "query": "queries"}
        units = self._units()
        with localcontext(prec=130):
            return [
                WorkedCharge(
                    charge,
                    names.get(units.get(charge.element, ""), ""),
                    _unrounded(Decimal(charge.quantity) * Decimal(charge.rate)),
                )
                for charge in self.line.charges
            ]

    def _units(self) -> dict[str, str]:
        # An older line's charges have none.
        return {each.element: each.unit for each in chain[Rate | Charge](self.rates, self.line.charges) if each.unit}

    def _cited(self, topic: str) -> str:
        return f" ({citation})" if self.tariff and (citation := self.tariff.rules.citation(topic)) else ""

    def _evidence(self) -> list[str]:
        interstate, intrastate, unknown = self.line.evidence_ms
        lasted = f"{counted(self.line.calls, 'call')} lasted {seconds(interstate + intrastate + unknown)} s."
        if self.line.service == "toll_free":
            return [lasted, "A toll-free number has no place, so all of that is unknown."]
        return [
            lasted,
            f"By their numbers, {seconds(interstate)} s are interstate, {seconds(intrastate)} s are within the state "
            f"and {seconds(unknown)} s are unknown.",
        ]

    def _piu(self) -> list[str]:
        line, piu = self.line, of_bp(self.line.piu_bp)
        if self.applied.piu:
            said = [
                f"The {FACTOR_NAMES[self.applied.piu[0].factor.factor]} is {piu}, from {_sources(self.applied.piu)}."
            ]
        elif self.applied.unknown_ids and (not line.spans or any(span.piu_report for span in line.spans)):
            said = [f"The PIU is {piu}."]
        else:
            said = [f"The PIU is {piu}, the state's default: no report was in force."]
        interstate_ms, _, unknown_ms = line.evidence_ms
        if not unknown_ms:
            return [*said, "No time is unknown, so the PIU moves nothing."]
        if not self.gives_the_minutes:
            return [*said, "The state lets only part of the unknown time go by PIU, and the rest is within the state."]
        by_piu_e4 = unknown_by_piu_e4(sum(line.evidence_ms), unknown_ms, self.floor_bp)
        by_piu = grouped(trimmed(by_piu_e4, 7))
        if self.floor_bp is not None and by_piu_e4 < unknown_ms * WHOLE_BP:
            said.append(
                f"The state lets only {of_bp(self.floor_bp)} of all the time go by PIU, which is {by_piu} s. "
                "The rest of the unknown time is within the state."
            )
        return [*said, f"Interstate: {seconds(interstate_ms)} s + {by_piu} s × {piu} = {_weight(self.weights[0])} s."]

    def _pvu(self) -> list[str]:
        line, pvu = self.line, of_e8(self.line.pvu_e8)
        said = []
        for pair in self.applied.pvu:
            if 0 < len(pair.spans) < len(line.spans):
                said.append(f"For {listed([days(span.first, span.through) for span in pair.spans])}:")
            said += self._formula(pair)
        if self.applied.unknown_ids:
            said = (
                said
                if any(any(pair.sides) for pair in self.applied.pvu)
                else [f"The PVU is {pvu}{self._cited('formula')}."]
            )
            said += [_pvu_parts(span) for span in line.spans if span.pvu_customer or span.pvu_company]
            said.append(f"The line's PIU and PVU rest on {reports_named(line.factors)}.")
        if self.gives_the_minutes:
            _, voip, intrastate = self.weights
            said.append(
                f"VoIP: {_weight(voip + intrastate)} s within the state × {pvu} = {_weight(voip)} s. "
                f"The other {_weight(intrastate)} s are intrastate."
            )
        return said

    def _formula(self, pair: PvuReports) -> list[str]:
        if not any(pair.sides):
            return [f"The PVU is 0%: {self._why_no_pvu()}."]
        customer, company = of_bp(pair.customer_bp), of_bp(pair.company_bp)
        published = next((report.citation for side in pair.sides for report in side if report.citation), "")
        cited = self._cited("formula") or (f" ({published})" if published else "")
        return [
            f"The customer's PVU is {customer}, from {_sources(pair.customer)}."
            if pair.customer
            else f"The customer has no PVU in force, so the company's stands alone{self._cited('missing')}.",
            f"The company's PVU is {company}, from {_sources(pair.company)}."
            if pair.company
            else "The company has no PVU in force, which counts as 0%.",
            f"PVU = {customer} + {company} × {of_bp(WHOLE_BP - pair.customer_bp)} = {of_e8(self.line.pvu_e8)}{cited}.",
        ]

    def _why_no_pvu(self) -> str:
        if self.tariff is None:
            return "no report applies to these minutes"
        if not self.tariff.rules.pvu_applies(self.line.direction, self.line.first):
            return f"the tariff applies none to {self.line.direction} minutes on these days{self._cited('coverage')}"
        if self.tariff.rules.missing_customer_pvu == "zero":
            return f"the customer has none in force, and the tariff then uses zero{self._cited('missing')}"
        return "neither the customer nor the company has one in force"

    def _rounding(self) -> list[str]:
        total_ms, shares = sum(self.line.evidence_ms), self.line.mou.shares
        mou = sum(shares) // 100
        how = (
            "is exactly"
            if mou * 60_000 == total_ms
            else "rounds up to"
            if mou * 60_000 > total_ms
            else "rounds down to"
        )
        rule = (
            {"up": ", and always up", "nearest": ", to the nearest minute"}[self.tariff.rules.round_minutes]
            if self.tariff
            else ""
        )
        return [
            f"{seconds(total_ms)} s {how} {counted(mou, 'minute')}. A line is rounded once{rule}.",
            f"In the same proportions, to a hundredth, that is {minutes(shares[0])} interstate, "
            f"{minutes(shares[1])} VoIP and {minutes(shares[2])} intrastate.",
        ]

    def _charging(self) -> list[str]:
        if not self.line.charges:
            return ["There is nothing to charge."]
        said = [f"Each is rounded half up to the cent, and they come to {dollars(self.line.cents)}."]
        units = set(self._units().values())
        said += self._whose_rates()
        for element, count in {each.element: each.count for each in self.line.charges if each.count > 1}.items():
            said.append(f"{element} is charged {count} times, so its quantities are multiplied by {count}.")
        if "minute_mile" in units and (office := self.office):
            share = of_bp(office.billing_bp)
            said.append(f"Minute-miles are minutes × {office.miles} miles × the company's {share} share.")
            if office.vh and office.tandem_vh:
                said.append(
                    f"The office is at V {office.vh[0]}, H {office.vh[1]}, and its tandem at V {office.tandem_vh[0]}, "
                    f"H {office.tandem_vh[1]}: {counted(office.measured_miles or 0, 'airline mile')} apart."
                    + " The tariff's stated miles are billed instead."
                    * (office.measured_miles != office.miles)
                )
        if "query" in units:
            said.append("A query is a call: the PIU's share of them is interstate, and the rest intrastate.")
        return said

    def _whose_rates(self) -> Iterator[str]:
        prices = {(each.element, each.jurisdiction): each.rate for each in self.line.charges}
        if voip := {element: price for (element, jurisdiction), price in prices.items() if jurisdiction == "voip"}:
            own = {rate.element for rate in self.rates if rate.voip is not None}
            own |= {element for element, price in voip.items() if prices.get((element, "interstate"), price) != price}
            if own:
                yield f"VoIP minutes have a rate of their own for {listed(sorted(own))}."
            elif self.tariff or all((element, "interstate") in prices for element in voip):
                yield "VoIP minutes take the interstate rate."
        for rate in self.rates:
            if whose := ["this customer"] * bool(rate.customers) + ["this end office"] * bool(rate.end_offices):
                yield f"{rate.element} has a rate for {' at '.join(whose)}."


def _pvu_parts(span: Span) -> str:
    sides = {
        "customer": (span.pvu_customer, span.pvu_customer_report),
        "company": (span.pvu_company, span.pvu_company_report),
    }
    parts = [f'{value}% from the {side} (report "{name}")' for side, (value, name) in sides.items() if value]
    return f"For {days(span.first, span.through)} it is made of {listed(parts)}."


def _weight(weight: int) -> str:
    """A weight in seconds, marked where more than three decimals were cut."""
    duration_ms, rest = divmod(weight, WEIGHT_SCALE)
    return grouped(trimmed(duration_ms, 3, 3)) + "…" if rest else seconds(duration_ms)


def _unrounded(amount: Decimal) -> str:
    whole, _, decimals = f"{amount:,f}".partition(".")
    decimals = decimals.rstrip("0").ljust(2, "0")
    return f"{whole}.{decimals[:6]}{'…' * (len(decimals) > 6)}"


def _sources(reports: list[Report]) -> str:
    def described(report: Report) -> str:
        factor = report.factor
        details = [f"received {factor.received}"]
        details += [f"basis {factor.basis}"] * bool(factor.basis) + [f"papers {factor.reference}"] * bool(
            factor.reference
        )
        kind = {"update": "report", "initial": "initial report", "correction": "correction"}[factor.kind]
        return f'{kind} "{factor.id}" ({", ".join(details)})'

    return ", then ".join(map(described, reports))
