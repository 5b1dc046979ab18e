"""A factor from call detail: which calls count under the rule set, and what share of their minutes is the factor's."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date

from ..ledger.standing import Standing, StandingCalls, local_day
from ..records.cdr import attributed, classify, parse_cdr, parse_flag
from ..records.messages import Records
from ..records.rejects import Reject
from ..tariff.config import Config
from ..tariff.rules import RuleSet
from ..tariff.trunks import SetAside
from ..values import fields
from ..values.errors import BadRecord
from ..values.figures import percent
from ..values.traffic import INTERSTATE, INTRASTATE, TRAFFIC, UNKNOWN
from ..values.wording import counted, days, of_bp, seconds
from .sample import Sample, quarter_before


@dataclass(frozen=True)
class Question:
    """What a study is asked.

    `factor` is "pvu" or "piu". No customer means the company, and no state whichever the calls are in.
    """

    factor: str
    customer: str
    state: str
    direction: str
    kind: str
    received: date


@dataclass(frozen=True)
class Method:
    """The minutes that count. `span` is None where any day does."""

    factor: str
    directions: tuple[str, ...]
    intrastate_only: bool
    span: tuple[date, date] | None

    @classmethod
    def under(cls, rules: RuleSet, question: Question) -> "Method":
        if question.factor == "piu":
            return cls(
                "piu", (question.direction,) if question.direction else ("originating", "terminating"), False, None
            )
        directions = tuple(name for name in rules.study_directions if question.direction in ("", name))
        minutes = rules.customer_study_minutes if question.customer else rules.company_study_minutes
        quarterly = rules.update_studies_prior_quarter and question.kind == "update" and question.customer
        return cls("pvu", directions, minutes == "intrastate", quarter_before(question.received) if quarterly else None)

    @property
    def sentence(self) -> str:
        directions = " and ".join(self.directions)
        if self.factor == "piu":
            return f"The interstate share of the {directions} minutes that call detail places."
        which = "intrastate minutes alone" if self.intrastate_only else "minutes, intrastate and interstate together"
        quarter = f", in the quarter before the update ({self.span[0]} to {self.span[1]})" if self.span else ""
        return f"The IP share of {directions} {which}{quarter}."

    def why_left_out(self, call: Standing, day: date, ip: bool | None) -> str:
        if (direction := TRAFFIC[call.traffic].direction) not in self.directions:
            return direction
        if self.span and not self.span[0] <= day <= self.span[1]:
            return "outside the quarter"
        if call.evidence == UNKNOWN and (self.intrastate_only or self.factor == "piu"):
            return "not placed by their numbers"
        if self.intrastate_only and call.evidence != INTRASTATE:
            return "interstate"
        return "with no ip field" if self.factor == "pvu" and ip is None else ""


@dataclass
class Tally:
    sample: Sample = field(default_factory=Sample)
    left_out: Counter[str] = field(default_factory=Counter)
    days: set[date] = field(default_factory=set)

    @property
    def omissions(self) -> list[str]:
        reasons = [f"{count:,} {reason}" for reason, count in self.left_out.most_common() if count]
        return [f"Records left out: {'; '.join(reasons)}."] * bool(reasons)

    def result(self, method: Method) -> list[str]:
        sample, hits = self.sample, "IP" if method.factor == "pvu" else "interstate"
        return [
            f"Counted: {counted(sample.calls, 'call')}, {days(min(self.days), max(self.days))}.",
            *self.omissions,
            f"{seconds(sample.hit_ms)} s {hits} ÷ {seconds(sample.total_ms)} s = {of_bp(sample.percent_bp)}.",
        ]

    def confidence(self, margin_bp: int) -> list[str]:
        low, high = map(of_bp, self.sample.interval())
        said = [f"The 95% confidence interval is {low} to {high}."]
        if (needed := self.sample.calls_needed(margin_bp)) > self.sample.calls:
            said.append(
                f"Warning: the sample is too small. For a margin of ±{percent(margin_bp)} points, "
                f"draw about {needed:,} calls or more."
            )
        return said


class CallStudy:
    """Repeats, corrections and voids count as they do in billing."""

    def __init__(self, question: Question, config: Config, on_reject: Callable[[Reject], None]) -> None:
        self.states: set[str] = set()
        self.has_ip = False
        self._question = question
        self._config = config
        self._on_reject = on_reject
        self._calls = StandingCalls[tuple[date, bool | None]]()
        self._others = Counter[str]()

    def add(self, records: Records) -> None:
        for index in range(len(records.texts)):
            try:
                self._add(records.fields(index))
            except BadRecord as fault:
                self._on_reject(Reject("cdr", fault, records.source(index)))

    def _add(self, record: fields.Fields) -> None:
        question = self._question
        try:
            cdr = attributed(parse_cdr(record), self._config)
        except SetAside:
            self._others["on no access trunk"] += 1
            return
        if question.customer not in ("", cdr.customer):
            self._others["of other customers"] += 1
            return
        try:
            call = classify(cdr, self._config)
        except BadRecord as fault:
            # A state that has no tariff here is simply not the one under study.
            if not (question.state and fault.cause.startswith("no tariff")):
                raise
            call = None
        if call is None or question.state not in ("", call.tariff.state):
            self._others["in other states"] += 1
            return
        ip = (
            None
            if question.factor == "piu" or fields.present(record.get("ip")) is None
            else parse_flag("ip", record["ip"])
        )
        self.has_ip |= ip is not None
        self.states.add(call.tariff.state)
        self._calls.add(call, (local_day(call), ip))

    def tally(self, method: Method) -> Tally:
        tally, standing = Tally(left_out=self._others.copy()), 0
        for call, (day, ip) in self._calls:
            standing += 1
            if reason := method.why_left_out(call, day, ip):
                tally.left_out[reason] += 1
            else:
                tally.sample.add(call.duration_ms, bool(ip) if method.factor == "pvu" else call.evidence == INTERSTATE)
                tally.days.add(day)
        tally.left_out += Counter({"repeated, replaced or void": self._calls.records - standing})
        return tally
